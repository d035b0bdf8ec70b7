import numpy as np
import pandas as pd
import pytest

from edfsemi import DataWarning
from tests.support import clinic, no_warnings, quick

DATA = clinic()


def fitted(control, treated):
    return quick(DATA.assign(a=np.where(DATA["a"], treated, control)))


@pytest.mark.parametrize(
    ("control", "treated"),
    [("Placebo", "Drug"), ("unexposed", "exposed"), ("usual_care", "app"), ("uninsured", "insured"), ("none", "5 mg")],
)
def test_a_reference_that_only_sorts_first_is_pointed_out(control, treated):
    fit = fitted(control, treated)
    with pytest.warns(DataWarning, match=f"reference={control!r}"):
        assert list(fit.effect().params.index) == [f"{control} vs {treated}"]
    assert "sorts first" in str(fit.summary())
    with no_warnings():
        fit.effect(reference=treated), fit.effect(treated=treated)


@pytest.mark.parametrize(
    ("control", "treated"), [("control", "drug"), ("No", "Yes"), ("east", "north"), ("control", "no fee")]
)
def test_a_likely_reference_passes(control, treated):
    with no_warnings():
        fitted(control, treated).effect()


def test_the_users_own_order_passes():
    with no_warnings():
        quick(DATA.assign(a=pd.Categorical.from_codes(DATA["a"], ["surgery", "placebo"]))).effect()
