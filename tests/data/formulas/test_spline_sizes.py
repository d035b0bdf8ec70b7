"""A spline that is too large is refused before it is made, however its size is written."""

import tracemalloc

import numpy as np
import pytest

from edfsemi import EdfsemiError
from edfsemi.data import size_limits
from tests.support import clinic, sampled

DATA = clinic(2000)


@pytest.mark.parametrize(
    "term",
    [
        "bs(x, 9000)",
        "bs(x, df=size)",
        "cr(x, df=90 * 100)",
        "bs(x, knots=np.linspace(-1, 1, size))",
        "te(cr(x, df=90), cr(z, df=90))",
        "bs(x, df=3000) + bs(z, df=3000)",
    ],
)
def test_too_many_columns(term):
    tracemalloc.start()
    with pytest.raises(EdfsemiError, match="5,000 columns"):
        sampled(DATA, f"y ~ a + {term}", caller={"size": 9000, "np": np})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # the columns would take ten times that


def test_too_much_memory(monkeypatch):
    monkeypatch.setattr(size_limits, "memory_limit", lambda: (5e6, "this machine has"))
    with pytest.raises(EdfsemiError, match=r"'bs\(x, df=400\)' needs 2,000 rows by 400 columns"):
        sampled(DATA, "y ~ a + bs(x, df=400)")
    assert sampled(DATA, "y ~ a + bs(x, df=5)").outcome_rows.width == 7
