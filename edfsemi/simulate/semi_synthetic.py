"""The paper's semi-synthetic designs: made-up treatments and outcomes on real covariates."""

import pickle
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special, stats

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_choice, require_count
from edfsemi.families import get_family
from edfsemi.simulate.design import Design, Dose, Multinomial, Resampled

_LARGEST_LOG_RATE = 4.0
_REACH = 30.0  # on the link scale; a probability any nearer to 1 is rounded to it, and its logit is infinite


@dataclass(frozen=True)
class _Settings:
    """The paper's ``w`` for each kind of treatment, and its ``alpha``, ``beta`` and ``gamma``."""

    w: dict[str, float]
    alpha: float
    beta: float
    gamma: float


_SETTINGS = {
    "news": _Settings({"binary": 1.5, "dose": 0.5}, alpha=-2.0, beta=10.0, gamma=2.5),
    "tcga": _Settings({"binary": 5.0, "dose": 0.2}, alpha=-0.5, beta=5.0, gamma=4.5),
}


@documented()
def semi_synthetic(
    covariates: ArrayLike,
    family: str = "poisson",
    treatment: str = "binary",
    settings: str = "news",
    random_state: int = 0,
) -> Design:
    """The paper's semi-synthetic design, on any covariates.

    The treatment and the outcome depend on the covariates through three random directions. The paper
    does not say how it scales them, so this follows the benchmarks that it builds on. For ``"news"``, each
    column is divided by its largest size. For ``"tcga"``, each column is mapped to [0, 1], and then each row
    is given length 1. The Poisson log rate is capped at 4, where the paper prints a floor by mistake.

    Parameters
    ----------
    covariates : array_like or sparse matrix, shape (n, p)
        Finite numbers. ``read_covariates`` reads the News and TCGA files.
    family : {"bernoulli", "poisson"}
        The outcome's family.
    treatment : {"binary", "dose"}
        The kind of treatment.
    settings : {"news", "tcga"}
        Whose constants and scaling to use.
    random_state : int
        Seeds the three directions.

    Returns
    -------
    Design
        Its ``sample()`` uses each row once, and holds the scaled covariates.

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> design = semi_synthetic(load_wine().data, "bernoulli", "dose", settings="tcga")
    >>> design.sample().shape, design.truth([0.5])
    ((178, 15), array([0.]))
    """
    require_choice("family", family, ("bernoulli", "poisson"))
    require_choice("treatment", treatment, ("binary", "dose"))
    require_choice("settings", settings, _SETTINGS)
    require_count("random_state", random_state, least=0)
    chosen, scaled = _SETTINGS[settings], _scaled(_matrix(covariates, "covariates"), settings)
    # A child stream, so that the directions share nothing with a sample that is drawn from the same seed.
    directions = np.random.default_rng(random_state).spawn(1)[0].normal(size=(3, scaled.shape[1]))
    v1, v2, v3 = directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def score(x: Array) -> Array:
        # A row of zeros, such as an empty document, gets the ratio 1 in place of 0 / 0.
        return chosen.w[treatment] * (np.abs(x @ v3) + 1e-12) / (np.abs(x @ v2) + 1e-12)

    def mean(x: Array, a: Array) -> Array:
        modifier = x @ v2 / (x @ v3 + 2) - 0.3
        if treatment == "binary":
            eta = np.cos(1.2 * np.pi * a) * 2 * np.maximum(-2, modifier) + 10 * x @ v1
        else:
            size = np.maximum(chosen.alpha, modifier) + chosen.beta * x @ v1
            eta = 20 * (a - 0.5) * np.sin(np.pi * a) * size
        if family == "bernoulli":
            return special.expit(np.clip(eta, -_REACH, _REACH))
        return np.exp(np.clip(chosen.gamma * eta, -_REACH, _LARGEST_LOG_RATE))

    assignment = (
        Multinomial(lambda x: special.expit(np.outer(score(x), [-1, 1])))
        if treatment == "binary"
        else Dose(lambda x: stats.beta(2, score(x)))
    )
    return Design(f"{settings}, {family}, {treatment}", get_family(family), Resampled(scaled), assignment, mean)


def read_covariates(path: str | PathLike[str]) -> Array:
    """Read your own copy of the News or TCGA covariates. Neither comes with edfsemi.

    Parameters
    ----------
    path : str or path
        The name's ending tells the format.

        - ``.npy``: a NumPy matrix, such as VCNet's ``news_pp.npy``.
        - ``.x``: News word counts, such as ``topic_doc_mean_n5000_k3477_seed_1.csv.x``. The first line gives
          the shape, and each other line a row, a column and a count, numbered from 1.
        - ``.p``, ``.pkl``: a pickled dict with the matrix under ``"rnaseq"``, such as SCIGAN's ``tcga.p``.
          Only NumPy arrays and plain values are unpickled.
        - ``.csv``: numbers alone, without a header.

    Returns
    -------
    ndarray, shape (n, p)

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "news.csv.x").write_text("2,3,0\\n1,2,5\\n2,3,1")
    ...     read_covariates(Path(folder, "news.csv.x"))
    array([[0., 5., 0.],
           [0., 0., 1.]])
    """
    file = Path(path)
    require_choice(f"The ending of {file.name!r}", file.suffix.lower(), _READERS)
    try:
        values = _READERS[file.suffix.lower()](file)
    except (OSError, ValueError, EOFError, pickle.UnpicklingError) as error:
        raise EdfsemiError(f"Could not read covariates from {file}: {error}") from error
    return _matrix(values, str(file))


def _read_triplets(file: Path) -> Any:
    lines = np.loadtxt(file, delimiter=",", ndmin=2)
    if lines.shape[1] != 3:
        raise ValueError(f"each line must hold a row, a column and a count, but holds {lines.shape[1]} values")
    shape, cells = lines[0, :2].astype(int), lines[1:, :2].astype(int) - 1
    return sparse.coo_array((lines[1:, 2], tuple(cells.T)), shape=tuple(shape))


class _ArraysOnly(pickle.Unpickler):
    """These files are passed from hand to hand, and an ordinary pickle can run any code."""

    def find_class(self, module: str, name: str) -> Any:
        of_numpy = module.partition(".")[0] == "numpy"
        builds_array = of_numpy and name in ("ndarray", "dtype", "_reconstruct", "_frombuffer", "scalar")
        if not (builds_array or (module, name) == ("_codecs", "encode")):
            raise pickle.UnpicklingError(f"it holds a {module}.{name}, and only NumPy arrays are read")
        return super().find_class(module, name)


def _read_pickle(file: Path) -> Any:
    with file.open("rb") as stream:
        contents = _ArraysOnly(stream, encoding="latin1").load()
    if not isinstance(contents, dict) or "rnaseq" not in contents:
        raise ValueError("it must hold a dict with the key 'rnaseq'")
    return contents["rnaseq"]


_READERS: dict[str, Any] = {
    ".npy": np.load,
    ".x": _read_triplets,
    ".p": _read_pickle,
    ".pkl": _read_pickle,
    ".csv": lambda file: np.loadtxt(file, delimiter=",", ndmin=2),
}


def _matrix(values: Any, subject: str) -> Array:
    try:
        x = np.asarray(values.toarray() if sparse.issparse(values) else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise EdfsemiError(f"{subject} must hold numbers alone: {error}") from error
    if x.ndim != 2 or len(x) < 2 or x.shape[1] < 1:
        raise EdfsemiError(f"{subject} must be a matrix of two or more rows; got shape {x.shape}.")
    if not np.isfinite(x).all():
        raise EdfsemiError(f"{subject} has {np.sum(~np.isfinite(x)):,} missing or infinite values.")
    return x


def _scaled(x: Array, settings: str) -> Array:
    def over(values: Array, sizes: Array) -> Array:
        return values / np.where(sizes > 0, sizes, 1)

    if settings == "news":
        return over(x, np.abs(x).max(axis=0))
    x = over(x - x.min(axis=0), np.ptp(x, axis=0))
    return over(x, np.linalg.norm(x, axis=1, keepdims=True))
