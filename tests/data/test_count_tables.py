import numpy as np
import pytest

from edfsemi import DataWarning, EdfsemiError
from tests.support import clinic, quick, said

ROWS = clinic(4000).assign(old=lambda rows: rows.x > 0, band=lambda rows: rows.z.round())


def counted(*columns, name="people"):
    return ROWS.groupby(list(columns)).size().reset_index(name=name)


@pytest.mark.parametrize("unused", [[], ["region"]])
def test_a_table_of_counts_is_sent_to_frequencies(unused):
    table = counted("event", "a", "old", "band", *unused)
    assert "not 4,000 in all" in said(table, "event ~ a + old + band", design_columns={"weights": "people"})
    with pytest.raises(EdfsemiError, match="frequencies="):
        quick(counted("event", "a"), "event ~ a", weights="people")


def test_a_sparse_table_is_known_by_its_name_and_a_full_one_without_its_counts():
    sparse = counted("y", "a", "dose", name="Freq").assign(Freq=1 + np.arange(4000) % 3)
    assert "frequencies=" in said(sparse, "y ~ a + dose", design_columns={"weights": "Freq"})
    assert "zero by design" in said(counted("event", "a", "old", "band"), "event ~ a + old + band")


@pytest.mark.parametrize("formula", ["event ~ a", "event ~ a + old + band", "y ~ a + old + region", "event ~ a + x"])
@pytest.mark.parametrize("n", [50, 400])
def test_a_surveys_whole_weights_pass(formula, n):
    assert not said(ROWS[:n], formula, design_columns={"weights": 500 + np.arange(n) % 97})


def test_a_handful_of_totals_is_sent_to_frequencies():
    totals = ROWS.groupby(["a", "region"]).event.agg(["sum", "size"]).reset_index()
    with pytest.warns(DataWarning, match="only 6 rows.*frequencies="):
        quick(totals, "Q('sum') ~ a", family="binomial", trials="size", folds=3)
