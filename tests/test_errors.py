import contextlib
import functools
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from edfsemi.errors import DataWarning, warn

NOTE = DataWarning("Look here.")


@pytest.mark.parametrize(
    "call",
    [
        lambda: warn(NOTE),
        lambda: contextlib.contextmanager(lambda: (yield))()(warn)(NOTE),
        lambda: functools.singledispatch(warn)(NOTE),
        lambda: pd.Series([NOTE]).map(warn),
    ],
    ids=["direct", "contextlib", "functools", "pandas"],
)
def test_a_warning_points_to_the_users_line(call):
    with pytest.warns(DataWarning) as caught:
        call()
    assert (caught[0].filename, caught[0].lineno) == (__file__, call.__code__.co_firstlineno)


def test_a_thread_without_a_line_of_the_users_still_warns():
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        pool.submit(warn, NOTE).result()
    assert caught[0].filename.endswith("thread.py")
