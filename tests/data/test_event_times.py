import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import edfsemi
from edfsemi import DataWarning, EdfsemiError
from edfsemi.data.event_times import read_event_times
from tests.support import cox, followed, numbers

DATA = followed(120).assign(time=lambda data: np.ceil(10 * data["time"]))
START, DAYS = pd.Timestamp("2020-01-01"), pd.to_timedelta(DATA["time"], unit="D")
WORDS = DATA["status"].map({0: "Censored", 1: "relapse", 2: "death"})


def read(left="Surv(time, status)", event=1, censored=None, **columns):
    return read_event_times(f"{left} ~ a + x", DATA.assign(**columns), "a", event, censored, {})


@pytest.mark.parametrize(
    "given",
    [
        {"time": DAYS},
        {"time": DAYS.astype("duration[s][pyarrow]")},
        {"time": [datetime.timedelta(days=days) for days in DATA["time"]]},
        {"time": DATA["time"].astype(str)},
        {"time": DATA["time"].astype("Int64"), "status": DATA["status"].astype("Int8")},
        {"left": "Surv(end - start, status)", "start": START, "end": START + DAYS},
        {"left": "Surv((end - start).dt.days, status)", "start": START, "end": START + DAYS},
        {"left": "Surv(event=status, time=half * 2)", "half": DATA["time"] / 2},
        {"status": WORDS, "event": "relapse"},
        {"status": WORDS.astype("category"), "event": "Relapse"},
        {"status": WORDS.replace("Censored", "moved"), "event": "relapse", "censored": "moved"},
        {"status": DATA["status"].mask((DATA["status"] == 0) & (DATA["x"] > 0), 9), "censored": [0, 9]},
        {"status": DATA["status"].astype(str)},
        {"status": DATA["status"] + 1, "event": 2, "censored": 1},
        {"left": "Surv(time, C(status))"},
    ],
)
def test_every_way_of_writing_them_reads_alike(given):
    found = read(**given)
    np.testing.assert_array_equal(found.time, DATA["time"])
    np.testing.assert_array_equal(found.status, DATA["status"])


@pytest.mark.parametrize(
    "given",
    [
        {"status": DATA["died"]},
        {"status": DATA["died"].astype("boolean"), "event": True},
        {"status": DATA["died"].map({True: "Yes", False: "no"})},
        {"status": DATA["died"].map({True: "dead", False: "alive"})},
        {"status": DATA["died"].map({True: "dead", False: "alive"}), "event": "dead"},
        {"left": "Surv(time, status > 0)"},
        {"left": "Surv(time, when.notna())", "when": (START + DAYS).where(DATA["died"])},
    ],
)
def test_truth_values_and_their_words_are_one_event(given):
    found = read(**given)
    np.testing.assert_array_equal(found.status, DATA["died"])
    assert len(found.causes) == 1
    assert not found.notes


def test_the_second_of_two_labels_is_censoring_with_a_warning():
    with pytest.warns(DataWarning, match="read as censoring"):
        cox(DATA.assign(status=DATA["died"].map({True: "failed", False: "working"})), event="failed")


def test_a_status_that_is_named_for_censoring_is_not_read_backwards_in_silence():
    flag = {"left": "Surv(time, CNSR)", "CNSR": 1 - DATA["died"]}
    assert "pass event=0 and censored=1" in str(read(**flag).notes[0])
    found = read(**flag, event=0, censored=1)
    np.testing.assert_array_equal(found.status, DATA["died"])
    assert not found.notes
    assert not read(**flag, censored=0).notes


def first_is(value, column):
    return {column: DATA[column].astype(object if isinstance(value, str) else float).mask(DATA.index == 0, value)}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (first_is(-1, "time"), "1 of the times 'time' are negative"),
        (first_is(np.nan, "time"), "1 of the times 'time' are missing"),
        ({"time": DAYS.mask(DATA.index == 0)}, "missing"),
        (first_is(np.inf, "time"), "infinite"),
        ({"time": START + DAYS}, "are dates"),
        ({"time": (START + DAYS).dt.date}, "are dates"),
        ({"time": (START + DAYS).astype(str)}, "are dates"),
        ({"time": (START + DAYS).dt.strftime("%Y%m%d").astype(int)}, "are dates"),
        (first_is(np.nan, "status"), "statuses 'status' are missing"),
        (first_is(np.nan, "status") | {"left": "Surv(time, status == 1)"}, "are missing"),
        (first_is(-9, "status"), "code for missing"),
        ({"status": DATA["died"] + 1}, "no 0 for censoring.*censored=1 and event=2"),
        ({"status": DATA["died"] + 1, "event": 2}, "no 0 for censoring"),
        ({"status": 0}, "Every row is censored"),
        ({"event": 3}, "event=3 is not among the events"),
        ({"event": 0}, "censored="),
        ({"censored": 7}, "censored=7 is not among"),
        ({"censored": [0, 7]}, "censored=7 is not among"),
        ({"event": [1, 2]}, "takes one status"),
        ({"status": WORDS}, "Set event= to one of 'death', 'relapse'"),
        ({"status": WORDS, "event": "relaps"}, "Did you mean 'relapse'"),
        ({"status": WORDS.replace("Censored", "moved"), "event": "death"}, "with event= and censored="),
        ({"left": "Surv(status, time)"}, "The order is"),
        ({"left": "Surv(z, time, status)"}, "Late entry"),
        ({"left": "Surv(time, status, type='left')"}, "interval censoring"),
        ({"left": "Surv(time)"}, "one of statuses"),
        ({"left": "time"}, "write Surv"),
        ({"left": "Surv(x, status)"}, "part of the outcome"),
        ({"left": "Surv(tme, status)"}, "Did you mean 'time'"),
    ],
)
def test_bad_input_is_refused_by_name(given, message):
    with pytest.raises(EdfsemiError, match=message):
        read(**given)


def test_fit_points_to_fit_survival():
    with pytest.raises(EdfsemiError, match="fit_survival"):
        edfsemi.fit("Surv(time, status) ~ a + x", DATA, "a", "poisson")


def test_other_frames_indexes_and_dropped_rows_keep_times_with_their_rows():
    plain = numbers(cox(DATA.iloc[5:]).risk(30).effect(scale="difference"))
    gaps = DATA.assign(time=DAYS, x=DATA["x"].mask(DATA.index < 5))
    kept = gaps.copy()
    for data in (gaps, gaps.set_axis([7] * len(gaps)), pl.from_pandas(gaps)):
        with pytest.warns(DataWarning, match="5 of 120 rows"):
            found = cox(data).risk(pd.Timedelta(days=30)).effect(scale="difference")
        np.testing.assert_allclose(numbers(found), plain)
    pd.testing.assert_frame_equal(gaps, kept)
