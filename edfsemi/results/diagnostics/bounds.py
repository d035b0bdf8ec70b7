"""Every bound that a fit put on its models' predictions."""

import numpy as np
import pandas as pd

from edfsemi.results.record import Record

_COLUMNS = ["lower", "upper", "share"]


def bounds_table(record: Record) -> pd.DataFrame:
    """The table of `Fit.bounds`: the learners' bounds in the order that they apply, then the propensity's floor."""
    share = np.mean([record.clipped(tables, slice(None)).mean() for tables in record.repeats])
    floor = ["treatment", "clip", np.min(record.labels.floor), np.inf if record.sieve else 1.0, share]
    reports = [record.reports.get("bounds"), pd.DataFrame([floor], columns=["model", "rule", *_COLUMNS])]
    table = pd.concat(reports).groupby(["model", "rule"], sort=False)[_COLUMNS].mean()
    return table.reindex([role for role in record.labels.models if role in table.index], level="model")
