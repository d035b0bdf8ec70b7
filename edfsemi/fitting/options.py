"""The arguments of `fit`, checked as far as they can be without the data."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edfsemi._runtime.progress import wants_progress
from edfsemi.data.sample import TRIAL_STRATA
from edfsemi.errors import EdfsemiError, require_between, require_count
from edfsemi.families import Family, Link
from edfsemi.families.registry import family_and_link
from edfsemi.learners.choose import reads_frames
from edfsemi.learners.rct import RCT
from edfsemi.semiparametric.basis import Sieve, UnsetDomain

_DESIGN_COLUMNS = ("weights", "frequencies", "cluster", "strata", "exposure", "trials")


@dataclass(frozen=True, eq=False)
class Options:
    """Those that are not listed here are as in `fit`.

    Attributes
    ----------
    models : dict
        Each argument that chooses a learner.
    design_columns : dict
        Each argument, such as ``weights`` or ``cluster``, that gives a value for each row, or names a column that does.
    folds : int
        Zero if they are given as labels.
    clip : float or None
        None for ``"auto"``.
    caller : mapping
        The user's variables, which a formula may name.
    """

    formula: str
    treatment: str
    family: Family
    link: str | Link | None
    models: dict[str, Any]
    design_columns: dict[str, Any]
    treatment_type: str
    dose_range: Any
    sieve: Sieve | None
    folds: int
    repeats: int
    clip: float | None
    missing: str
    random_state: int | None
    n_jobs: int | None
    progress: bool
    caller: Mapping[str, Any]
    blocks: int = 1  # the data are one of so many random parts of a Dask frame

    @classmethod
    def read(cls, **given: Any) -> Self:
        """From the arguments as the user gave them."""
        given["family"], given["link"] = family_and_link(given["family"], given["link"])
        _check(**given)
        columns = {name: values for name in _DESIGN_COLUMNS if (values := given.pop(name, None)) is not None}
        if not isinstance(given["folds"], numbers.Number):
            columns["folds"], given["folds"] = given["folds"], 0
        if isinstance(given["treatment_model"], RCT):
            columns |= _trial_columns(given["treatment_model"], columns)
        if given["sieve"] is not None:
            given["dose_range"] = _dose_range(given["dose_range"], given["sieve"])
            given["treatment_type"] = "continuous" if given["treatment_type"] == "auto" else given["treatment_type"]
        given["clip"] = None if isinstance(given["clip"], str) else given["clip"]
        given["progress"] = wants_progress(given["progress"])
        models = {name: given.pop(name) for name in list(given) if name.endswith("_model")}
        return cls(**given, models=models, design_columns=columns)

    @property
    def reads_any_column(self) -> bool:
        """Whether a model is a function of the user's, which may look at columns that no formula names."""
        return any(map(reads_frames, self.models.values()))

    @property
    def is_trial(self) -> bool:
        return isinstance(self.models["treatment_model"], RCT)

    def column_names(self, rows: int) -> dict[str, str]:
        """What to call each of the design's columns, in data with so many rows."""

        def name(argument: str, given: Any) -> str:
            if isinstance(given, list | tuple) and len(given) != rows:
                return ", ".join(map(str, given))
            return given if isinstance(given, str) else argument

        return {key: name(key, given) for key, given in self.design_columns.items() if key != "folds"}


def _check(folds: Any, repeats: int, clip: Any, random_state: Any, n_jobs: Any, sieve: Any, **others: Any) -> None:
    require_count("repeats", repeats)
    if not (isinstance(clip, str) and clip == "auto"):
        require_between("clip", clip, 0, 0.5, from_low=True)
    if folds is None or isinstance(folds, numbers.Number):
        require_count("folds", folds)
    elif repeats > 1:
        raise EdfsemiError("repeats draws new folds each time, so it cannot be used with fold labels.")
    if random_state is not None:
        require_count("random_state", random_state, least=0)
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise EdfsemiError(f"n_jobs must be a number of workers, or -1 for one on each core; got {n_jobs!r}.")
    if sieve is not None and not isinstance(sieve, Sieve):
        raise EdfsemiError(f"sieve must be an edfsemi.Sieve, such as Sieve(degree=3, dimension=6); got {sieve!r}.")


def _trial_columns(design: RCT, columns: dict[str, Any]) -> dict[str, Any]:
    """An experiment within a weighted survey keeps the survey's strata."""
    if "strata" in columns and (design.strata is not None or "weights" not in columns):
        raise EdfsemiError(
            "strata= is for the strata that a weighted survey was sampled in. For those that a trial was randomised "
            "in, use treatment_model=RCT(strata=...) instead. A fit cannot have both."
        )
    return {} if design.strata is None else {TRIAL_STRATA: design.strata}


def _dose_range(given: Any, sieve: Sieve) -> Any:
    if isinstance(sieve.domain, UnsetDomain):
        return given
    if given is not None and not np.array_equal(given, sieve.domain):
        raise EdfsemiError(f"dose_range is {given}, but the sieve's domain is {sieve.domain}. Give just one.")
    return sieve.domain
