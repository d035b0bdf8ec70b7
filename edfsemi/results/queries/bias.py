"""Tables of what may bias the curve: the remainder, and the distance from the score equation."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.remainder import bias_table, bound_table
from edfsemi.results.queries.arguments import apart_from, few_values, reference_value, treatment_values
from edfsemi.results.queries.curve import means
from edfsemi.results.queries.effect import effect
from edfsemi.results.queries.evaluate import evaluate
from edfsemi.results.queries.solve import Source, solve
from edfsemi.semiparametric.uncertainty import Sandwich


def remainder_table(source: Source, at: Any) -> pd.DataFrame:
    """The link-scale means, then their differences from the reference."""
    record, estimator = source.record, Estimator()
    at = few_values(record) if at is None else at
    queries = [means(record, at, None, estimator)]
    if others := list(map(record.label, apart_from(record, treatment_values(record, at), reference_value(record)))):
        queries.append(effect(record, others, None, "all", None, estimator))
    estimates, parts = [evaluate(query, source) for query in queries], queries[0].parts
    solved = source.solve(parts, estimator)
    own = (solved if record.has_every_row else solve(record, parts, estimator)).uncertainty
    assert solved.bias is not None
    assert isinstance(own, Sandwich)
    tables = [pd.concat([bias_table(each, solved.bias), bound_table(record, each, own)], axis=1) for each in estimates]
    table = pd.concat(tables).rename_axis(record.labels.treatment)
    subtracted = source.solve(parts, Estimator(subtract_remainder=False)).beta - solved.beta
    return table.assign(subtracted=np.concatenate([each.inference.jacobian @ subtracted for each in estimates]))


def score_table(source: Source, at: Any, estimator: Estimator) -> pd.DataFrame:
    """Each mean's distance from the score equation, beside its standard error."""
    query = means(source.record, few_values(source.record) if at is None else at, None, estimator)
    estimate = evaluate(query, source)
    gap = estimate.inference.jacobian @ source.solve(query.parts, estimator).score
    return pd.DataFrame({"gap": gap, "se": estimate.bse, "gap_over_se": gap / estimate.bse})
