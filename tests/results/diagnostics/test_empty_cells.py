"""A category without events, or without rows, under one treatment."""

import dask
import dask.dataframe as dd
import numpy as np
import patsy
import pytest

from edfsemi import DataWarning, EdfsemiError
from tests.support import clinic, no_warnings, quick, quietly

CLEAN = clinic(900).assign(sex=np.arange(900) % 2)
CELL = (CLEAN["region"] == "east") & (CLEAN["a"] == 1)  # the first category, which has no term
EMPTY = CLEAN.assign(event=CLEAN["event"].mask(CELL, 0))


def fit(data):
    return quick(data, "event ~ a + x + region + sex", family="bernoulli")


@pytest.mark.parametrize("edge", [0, 1])
def test_the_fit_names_it(edge):
    with pytest.warns(DataWarning, match=f"is {edge} in all {CELL.sum()} rows with a = 1 and region = east"):
        fit(CLEAN.assign(event=CLEAN["event"].mask(CELL, edge)))


def test_rare_events_leave_cells_empty_by_chance():
    rare = CLEAN.assign(event=EMPTY["event"] * (np.arange(900) % 11 == 0))
    with no_warnings():
        fit(rare)
        fit(CLEAN).heterogeneity(["region", "sex", "x"])


@pytest.mark.parametrize(
    ("modifiers", "options"),
    [
        (["x", "region"], {}),
        (["region"], {"method": "tmle"}),
        (["region"], {"by": "sex"}),
        (patsy.dmatrix("region + x", EMPTY), {}),
        (EMPTY["region"] == "east", {}),
    ],
    ids=["named", "tmle", "by", "indicators", "values"],
)
def test_a_modifier_is_held_to_what_a_subgroup_is(modifiers, options):
    with quietly():
        fitted = fit(EMPTY)
    with pytest.raises(EdfsemiError, match=r"No events.* a = 1 in the subgroup .*infinite"):
        fitted.heterogeneity(modifiers, **options)
    with pytest.warns(DataWarning, match="Only 0 outcomes differ"):
        fitted.heterogeneity(modifiers, "difference", **options)


def test_a_dask_frames_cells_are_counted_in_all_its_blocks():
    with dask.config.set({"edfsemi.block-rows": 300}), quietly():
        fitted = fit(dd.from_pandas(EMPTY, npartitions=2))
    assert any("region = east" in str(note) for note in fitted.warnings)
    with pytest.raises(EdfsemiError, match="No events.* sex = 0, region = 'east'"):
        fitted.heterogeneity(["region"], by="sex")


def test_a_category_without_treated_rows():
    with quietly():
        fitted = quick(CLEAN[~CELL], "cost ~ a + x + region", family="gaussian")
    with pytest.warns(DataWarning, match="region = 'east' has 0 outcomes with a = 1"):
        fitted.heterogeneity(["region"])


@pytest.mark.parametrize("rare", ["downtown", "uptown"], ids=["first", "last but one"])
def test_a_category_too_rare_for_every_block_is_the_one_named(rare):
    data = CLEAN.assign(region=CLEAN["region"].mask(CLEAN.index.isin([0, 700]), rare))
    with dask.config.set({"edfsemi.block-rows": 300}), quietly():
        fitted = quick(dd.from_pandas(data, npartitions=2), "cost ~ a + x + region", "a ~ x", "gaussian")
        for ask in (fitted.heterogeneity, lambda by: fitted.effect(by=by)):
            with pytest.raises(EdfsemiError, match=rare):
                ask(["region"])
