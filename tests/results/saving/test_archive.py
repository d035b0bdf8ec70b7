"""Whatever labels the data had, a saved fit opens and lines up with them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import edfsemi
from tests.support import assert_same, clinic, quick

DATA = clinic(120)
DAYS = pd.date_range("2020", periods=120)
INDEXES = {
    "offset": DAYS.tz_localize(tz.tzoffset("clinic", 3600)),
    "named offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5), "IST")),
    "dateutil": DAYS.tz_localize(tz.gettz("Europe/London")),
    "periods": DAYS.to_period("D"),
    "intervals": pd.interval_range(0, 120),
    "dates": pd.Index(DAYS.date),
    "gaps": pd.Index([None, *range(119)], dtype="Int64"),
    "levels": pd.MultiIndex.from_arrays([pd.cut(DATA["z"], 3), DAYS.to_period("D")]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_a_loaded_fit_takes_the_datas_own_columns(kind, tmp_path):
    data = DATA.set_axis(INDEXES[kind])
    fit = quick(data)
    fit.save(tmp_path / "fit")
    loaded = edfsemi.load(tmp_path / "fit")
    assert_same(loaded, fit, by=data["x"] > 0)
    if kind in ("periods", "intervals"):
        pd.testing.assert_index_equal(loaded.means().influence.index, data.index)
    with pytest.raises(edfsemi.EdfsemiError, match="index of by differs"):
        loaded.means(by=data["x"].iloc[::-1] > 0)


def test_numpy_numbers_as_options_are_saved(tmp_path):
    fit = quick(DATA, family=edfsemi.families.NegativeBinomial(np.float32(0.5)), clip=np.float32(0.02))
    fit.save(tmp_path / "fit")
    assert str(edfsemi.load(tmp_path / "fit").summary()) == str(fit.summary())
