"""Monte Carlo studies: fit many samples from a design, and score the intervals against its truth."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.jobs import run_jobs
from edfsemi._runtime.progress import wants_progress
from edfsemi.errors import DataWarning, EdfsemiError, collecting, require_between, require_count, warn
from edfsemi.simulate.design import Design
from edfsemi.simulate.fingerprint import digest, settings_of

_KEYS = ["method", "scale", "estimand"]
_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of `study`.

    Attributes
    ----------
    runs : DataFrame
        A row for each run, method, scale and estimand.
    warnings : pandas.Series
        The share of runs that gave each kind of warning.
    refusals : pandas.Series
        The message of each run that raised an `EdfsemiError`. Such runs have no rows for what they refused.
    """

    runs: pd.DataFrame
    warnings: pd.Series
    refusals: pd.Series

    @property
    def table(self) -> pd.DataFrame:
        """Bias, RMSE, mean standard error over the errors' SD, coverage with its Monte Carlo error, and width.

        The estimand ``"band"`` is the simultaneous band over all levels or 25 doses, and ``"pointwise"``
        averages the single intervals over them.
        """
        groups = self.runs.sort_values(_KEYS[:2], kind="stable").groupby(_KEYS, sort=False)
        table = pd.DataFrame(
            {
                "bias": groups["error"].mean(),
                "rmse": np.sqrt(groups["squared_error"].mean()),
                "se_over_sd": groups["se"].mean() / groups["error"].std(),
                "coverage": groups["covered"].mean(),
                "mc_error": groups["covered"].sem(ddof=0),
                "width": groups["width"].mean(),
                "runs": groups.size(),
            }
        )
        table.loc[table.index.isin(["band", "pointwise"], level="estimand"), "se_over_sd"] = np.nan
        return table

    def __repr__(self) -> str:
        lines = [self.table.to_string(float_format="{:.3f}".format)]
        lines += [f"{name} in {share:.0%} of runs" for name, share in self.warnings.items()]
        lines += [f"{len(self.refusals)} runs refused, as in: {message}" for message in self.refusals[:1]]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class _Setup:
    fit: Callable[..., Any]
    design: Design
    n: int
    methods: tuple[str, ...]
    alpha: float
    random_state: int
    options: dict[str, Any]

    def fingerprint(self) -> dict[str, Any]:
        """What must be the same for saved runs to belong to this study."""
        sample = self.design.sample(5, 0).to_numpy().round(8).tolist()
        options = {name: re.sub(r" at 0x\w+", "", repr(value)) for name, value in sorted(self.options.items())}
        design = {"name": self.design.name, "family": repr(self.design.family).split(" at 0x")[0], "sample": sample}
        settings = {"n": self.n, "methods": list(self.methods), "alpha": self.alpha, "seed": self.random_state}
        rows = self.design.sample(50, 0)
        truth = [f"{value:.6g}" for value in (*self.design.true_mean(rows), *self.design.true_propensity(rows))]
        contents = {name: digest(value) for name, value in self.options.items()}
        contents |= {"fit": digest(settings_of(self.fit)), "design": digest(truth)}
        return {"format": _FORMAT, "design": design, "options": options, **settings, "contents": contents}


def study(
    fit: Callable[..., Any],
    design: Design,
    n: int,
    runs: int = 200,
    *,
    method: str | Sequence[str] = "onestep",
    alpha: float = 0.05,
    path: str | os.PathLike[str] | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **options: Any,
) -> Study:
    """Fit ``runs`` samples of ``n`` rows, and score means, effects and bands on both scales.

    Parameters
    ----------
    fit : callable
        ``edfsemi.fit``, or a wrapper with its arguments.
    design : Design
        What draws the samples, and knows the truth.
    n : int
        The number of rows in a sample.
    runs : int
        The number of samples.
    method : str or list of str
        Several methods are scored on the same fits.
    alpha : float
        One less the confidence level.
    path : path-like, optional
        A file that gets each run as it ends. The same call resumes from it, also with more ``runs``.
    random_state : int
        Each run's sample depends on this and on its number alone.
    n_jobs : int, optional
        Parallel workers, as in joblib.
    progress : bool or "auto"
        Whether to show a progress bar, as in `edfsemi.fit`.
    **options
        Passed to ``fit``. They may replace the design's ``formula``, ``treatment`` and ``family``.

    Returns
    -------
    Study
        Print it for each estimand's bias and coverage.

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.linear("poisson")
    >>> result = study(edfsemi.fit, design, n=300, runs=5, outcome_model="glm", treatment_model="glm")
    >>> list(result.table.loc["onestep", "link"].index)
    ['mean 0', 'mean 1', '1 vs 0', 'pointwise', 'band']
    """
    if not callable(fit) or not isinstance(design, Design):
        raise EdfsemiError("study takes the fitting function and then a design: study(edfsemi.fit, design, n).")
    for name, value, least in (("n", n, 1), ("runs", runs, 1), ("random_state", random_state, 0)):
        require_count(name, value, least)
    require_between("alpha", alpha, 0, 1)
    methods = (method,) if isinstance(method, str) else tuple(method)
    setup = _Setup(fit, design, int(n), methods, float(alpha), int(random_state), options)

    done = {} if path is None else _resume(Path(path), setup.fingerprint())
    waiting = [number for number in range(runs) if number not in done]
    jobs = run_jobs(_run, setup, waiting, n_jobs=n_jobs, label="Simulating", progress=wants_progress(progress))
    with closing(jobs):
        for result in jobs:
            done[result["run"]] = result
            if path is not None:
                _append(Path(path), result)

    results = [done[number] for number in range(runs)]
    refusals = pd.Series({r["run"]: r["refusal"] for r in results if r["refusal"]}, dtype=object)
    rows = [{"run": result["run"], **row} for result in results for row in result["rows"]]
    if not rows:
        raise EdfsemiError(f"Every run was refused. The first: {refusals.iloc[0]}")
    warned = pd.Series([name for result in results for name in result["warnings"]], dtype=object)
    return Study(pd.DataFrame(rows), warned.value_counts().rename("share") / runs, refusals)


def _append(path: Path, entry: dict[str, Any]) -> None:
    # Each entry starts its own line, so that one which a crash cut short cannot spoil the next.
    with path.open("a", encoding="utf-8") as file:
        file.write("\n" + json.dumps(entry))


def _resume(path: Path, fingerprint: dict[str, Any]) -> dict[int, dict[str, Any]]:
    if not path.exists() or path.stat().st_size == 0:
        path.parent.mkdir(parents=True, exist_ok=True)
        _append(path, fingerprint)
    entries = []
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines():
        try:
            entries.append(json.loads(line))
        except json.JSONDecodeError:
            continue
    saved = entries[0] if entries and isinstance(entries[0], dict) else {}
    if differing := _differences(saved, fingerprint):
        which = f"with another {differing[0]}" if "format" in saved else "or something else"
        raise EdfsemiError(f"{str(path)!r} holds another study, {which}. Give a new path.")
    unseen = [name for name, text in saved["options"].items() if re.search(r"<.*>|\.\.\.", text)]
    if unseen and "contents" not in saved:
        warn(
            DataWarning(f"{str(path)!r} is too old to record what {unseen[0]} held. Resume it only with the same one.")
        )
    return {entry["run"]: entry for entry in entries[1:]}


def _differences(saved: dict[str, Any], present: dict[str, Any]) -> list[str]:
    """The options are judged by their contents; in a file from before those were kept, by their text."""
    options = "contents" if "contents" in saved else "options"
    old, new = ({k: v for k, v in each.items() if k not in ("options", "contents")} for each in (saved, present))
    pairs = [(old, new), (saved.get(options, {}), present[options])]
    return [key for first, second in pairs for key in second | first if first.get(key) != second.get(key)]


def _run(setup: _Setup, number: int) -> dict[str, Any]:
    design, rng = setup.design, np.random.default_rng([setup.random_state, number])
    data = design.sample(setup.n, rng)
    arguments = {"formula": design.formula, "treatment": "a", "family": design.family, **setup.options}
    rows: list[dict[str, Any]] = []
    refusal = None
    with collecting() as caught:
        try:
            fitted = setup.fit(data=data, random_state=int(rng.integers(2**31)), progress=False, **arguments)
            for scale in ("response", "link"):
                rows += _scores(fitted, setup, scale)
        except EdfsemiError as error:
            refusal = str(error)
    names = sorted({type(warning).__name__ for warning in caught})
    return {"run": number, "rows": rows, "warnings": names, "refusal": refusal}


def _scores(fitted: Any, setup: _Setup, scale: str) -> Iterator[dict[str, Any]]:
    at = np.array(fitted.levels) if fitted.levels else np.linspace(fitted.dose_range[0], fitted.dose_range[1], 25)
    truth, pick = setup.design.truth(at, scale, fitted.link), np.eye(len(at))
    if fitted.levels:
        singles = {f"mean {level}": row for level, row in zip(at, pick)}
        singles |= {f"{level} vs {at[0]}": row - pick[0] for level, row in zip(at[1:], pick[1:])}
    else:  # Each sample has its own dose range, so doses are named by their place in it.
        singles = {f"mean {place / 24:.0%}": pick[place] for place in range(0, 25, 6)}
        singles["75% vs 25%"] = pick[18] - pick[6]
    matrix = np.array(list(singles.values()))

    for method in setup.methods:
        means = fitted.means(at, scale, method)
        each = _measures(means.contrast(matrix), matrix @ truth, setup.alpha, simultaneous=False)
        scored = {name: {key: values[i] for key, values in each.items()} for i, name in enumerate(singles)}
        for name in ("pointwise", "band"):
            measures = _measures(means, truth, setup.alpha, simultaneous=name == "band")
            scored[name] = {key: values.mean() for key, values in measures.items()}
        scored["band"]["covered"] = np.floor(scored["band"]["covered"])
        for name, values in scored.items():
            yield {"method": method, "scale": scale, "estimand": name, **{k: float(v) for k, v in values.items()}}


def _measures(estimate: Any, truth: Array, alpha: float, *, simultaneous: bool) -> dict[str, Array]:
    lower, upper = estimate.conf_int(alpha, simultaneous).to_numpy().T
    error = estimate.params.to_numpy() - truth
    covered = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
    se = estimate.bse.to_numpy()
    return {"error": error, "squared_error": error**2, "se": se, "covered": covered, "width": upper - lower}
