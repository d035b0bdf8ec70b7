import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from edfsemi._runtime.labels import label_key

SAME = [
    [7, 7.0, "7", "7.0", b" 7\0", np.int8(7), np.float32(7), Decimal("7.00"), "\uff17"],
    ["007"],
    [1.5, "1.5", Decimal("1.50")],
    ["1.50"],
    [2**60 + 1, str(2**60 + 1)],
    [2**60],
    ["St Mary's", "St\u00a0Mary\u2019s", " St  Mary's\t", "\ufeffSt\u202fMa\u00adry's\u200b"],
    ["st mary's"],
    ["caf\u00e9", "cafe\u0301", "caf\u00e9".encode()],
    ["18-24", "18\u201324"],
    ["5 \u00b5g", "5 \u03bcg"],
    ["10\u00b2"],
    ["102"],
    ["2024-03-01", datetime.date(2024, 3, 1), pd.Timestamp("2024-03-01"), np.datetime64("2024-03-01")],
    [pd.Timestamp("2024-03-01 09:00", tz="Asia/Tokyo"), pd.Timestamp("2024-03-01", tz="UTC")],
    [(1, "a"), ("1", "a ")],
    [None, np.nan, pd.NA, pd.NaT, "", " \u200b", b"  "],
]


@pytest.mark.parametrize("spellings", SAME, ids=lambda spellings: ascii(spellings[0]))
def test_the_spellings_of_a_label_share_a_key_that_no_other_has(spellings):
    (key,) = set(map(label_key, spellings))
    assert sum(label_key(others[0]) == key for others in SAME) == 1
