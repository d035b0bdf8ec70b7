"""`load`, which opens a saved fit of either kind."""

import os
from typing import Any

from edfsemi.families import Family, Link
from edfsemi.results.fit import Fit
from edfsemi.results.saving import format as saving
from edfsemi.results.survival.fit import SurvivalFit


def load(path: str | os.PathLike[str], *, family: Family | None = None, link: Link | None = None) -> Any:
    """Read a fit that `Fit.save` or `SurvivalFit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    family, link : Family, Link, optional
        Needed only if the fit used one of your own that is not registered, since a file holds no code.

    Returns
    -------
    Fit or SurvivalFit
    """
    record, blocks, rows = saving.load(path, family, link)
    return SurvivalFit(record) if record.censored and record.censored.hazards else Fit(record, blocks, rows)
