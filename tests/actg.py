"""ACTG 175 is in no Python package. Without its file, the manual's study runs on made-up rows with the same columns."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

FILE = Path(__file__).parents[1] / "build" / "actg175.csv"


def is_lacking(page):
    """Whether a page's results cannot be checked or rewritten."""
    return FILE.name in page.read_text(encoding="utf-8") and not FILE.exists()


def supply():
    """Put the file, or its stand-in, in the current folder."""
    if FILE.exists():
        shutil.copy(FILE, FILE.name)
        return
    rng, row = np.random.default_rng(0), np.arange(480)
    measured = pd.DataFrame(rng.normal(100, 10, (len(row), 5)), columns=["cd40", "cd420", "age", "wtkg", "karnof"])
    followed = {"days": rng.integers(1, 1200, len(row)), "cens": rng.integers(2, size=len(row))}
    measured.assign(arms=row % 4, strat=row % 3, **followed).to_csv(FILE.name, index=False)
