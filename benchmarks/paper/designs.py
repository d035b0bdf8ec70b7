"""The data sets of the paper's tables, and what stands in for the two that cannot be shipped."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from edfsemi import simulate

FAMILIES = ("bernoulli", "poisson")
TREATMENTS = ("binary", "dose")
_WORDS = 50


@dataclass(frozen=True)
class Source:
    """A column of the paper's tables.

    ``name`` labels our runs, and ``column`` is the paper's. ``design(family, treatment, seed)`` makes a
    design, from which ``rows`` are drawn (None for each real row once). A ``test_share`` of them is held out.
    """

    name: str
    column: str
    design: Callable[[str, str, int], simulate.Design]
    rows: int | None
    test_share: float


def simulation(rows: int = 10_000) -> Source:
    design = cache(simulate.paper)  # the same in every replication, so its truth is worked out once
    return Source("Simulation", "Simulation", lambda family, treatment, _: design(family, treatment), rows, 0.2)


def news(path: Path | None = None) -> Source:
    if path is None:
        return _semi_synthetic("Reuters (stand-in)", "News", _reuters)
    return _semi_synthetic(f"News ({path.name})", "News", lambda: simulate.read_covariates(path))


def tcga(path: Path | None = None) -> Source:
    if path is None:
        return _semi_synthetic("Breast cancer (stand-in)", "TCGA", _breast_cancer)
    return _semi_synthetic(f"TCGA ({path.name})", "TCGA", lambda: simulate.read_covariates(path))


def _semi_synthetic(name: str, column: str, read: Callable[[], np.ndarray]) -> Source:
    read = cache(read)

    def design(family: str, treatment: str, seed: int) -> simulate.Design:
        return simulate.semi_synthetic(read(), family, treatment, column.lower(), random_state=seed)

    return Source(name, column, design, None, 0.1)


def _reuters() -> np.ndarray:
    """Counts of the commonest words in 395 news stories."""
    from lda.datasets import load_reuters

    counts = load_reuters()
    return counts[:, np.argsort(-counts.sum(axis=0), kind="stable")[:_WORDS]]


def _breast_cancer() -> np.ndarray:
    """30 measurements of 569 tumours."""
    from sklearn.datasets import load_breast_cancer

    return load_breast_cancer().data
