"""Fit more rows than the workers' memory holds, from Parquet, beside the fit in memory.

    python -m benchmarks.large FOLDER [--rows N ...]

It writes 170 bytes a row to FOLDER, and Dask spills up to twice that there. It prints the tables of
``docs/large-data.md``.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import edfsemi
from benchmarks.cells import GLMS
from benchmarks.tables import markdown

FILE_ROWS, IN_MEMORY, EFFECT = 500_000, 5_000_000, 0.3
NAMES = [f"x{j}" for j in range(20)]
FORMULA = "y ~ a + " + " + ".join(NAMES)


def sample(rows: int, seed: int) -> pd.DataFrame:
    """Counts, a confounded binary treatment and 20 covariates."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((len(NAMES), rows))
    a = rng.random(rows) < 1 / (1 + np.exp(-0.3 * x[:5].sum(axis=0)))
    y = rng.poisson(np.exp(EFFECT * a + 0.1 * x[:10].sum(axis=0)))
    return pd.DataFrame({"y": y.astype("int32"), "a": a.astype("int8"), **dict(zip(NAMES, x))})


def files(folder: Path, rows: int) -> list[Path]:
    paths = [folder / f"{number:04}.parquet" for number in range(rows // FILE_ROWS)]
    for number, path in enumerate(paths):
        if not path.exists():
            sample(FILE_ROWS, number).to_parquet(path, compression=None, use_dictionary=False)
    return paths


def timed(where: str, rows: int, read: Callable[[], object]) -> dict[str, object]:
    """From the files to the first estimate."""
    start = time.perf_counter()
    fit = edfsemi.fit(FORMULA, read(), "a", "poisson", **GLMS)
    fitted, effect = time.perf_counter(), fit.effect()
    end = time.perf_counter()
    row = {"where": where, "rows": f"{rows:,}", "fit, s": f"{fitted - start:.0f}", "query, s": f"{end - fitted:.1f}"}
    estimate = f"{effect.params.iloc[0]:.5f} ({effect.bse.iloc[0]:.5f})"
    return row | {"µs a row": f"{1e6 * (end - start) / rows:.2f}", f"effect (SE); truly {EFFECT}": estimate}


def block_sizes(rows: int = 1_000_000) -> pd.DataFrame:
    """How far small blocks move a mean from the ordinary fit's, in standard errors (and the ratio of those)."""
    data, found = sample(rows, 0), []
    whole = edfsemi.fit(FORMULA, data, "a", "poisson", **GLMS)
    for size in (250_000, 50_000, 10_000, 2500):
        with dask.config.set({"edfsemi.block-rows": size}):
            pooled = edfsemi.fit(FORMULA, dd.from_pandas(data, npartitions=4), "a", "poisson", **GLMS)
        row = {"rows in a block": f"{size:,}"}
        asked = {
            "link": {},
            "link, remainder left in": {"subtract_remainder": False},
            "response": {"scale": "response"},
        }
        for name, options in asked.items():
            ours, theirs = pooled.means(**options), whole.means(**options)
            shift, ratio = ((ours.params - theirs.params) / theirs.bse).abs().max(), (ours.bse / theirs.bse).max()
            row[name] = f"{shift:.2f} ({ratio:.3f})"
        found.append(row)
    return pd.DataFrame(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, nargs="*", default=[5_000_000, 50_000_000])
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    few = files(given.folder, IN_MEMORY)
    table = [timed("in memory", IN_MEMORY, lambda: pd.read_parquet(few))]
    for rows in given.rows:
        paths, options = files(given.folder, rows), {"host": "127.0.0.1", "dashboard_address": None}
        workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "3GB", "local_directory": given.folder}
        with LocalCluster(**workers, **options) as cluster, Client(cluster):
            table.append(timed("two workers of 3 GB", rows, lambda paths=paths: dd.read_parquet(paths)))
        print(table[-1], file=sys.stderr)
    print(markdown(pd.DataFrame(table)), flush=True)
    print(f"\n{block_sizes.__doc__}\n\n{markdown(block_sizes())}")


if __name__ == "__main__":
    main()
