import numpy as np
import pytest

from edfsemi import EdfsemiError
from tests.support import clinic, quick, said

DATA = clinic()
ROW = np.arange(400)


@pytest.mark.parametrize(
    ("column", "options"),
    [("z", {}), ("y", {}), ("y", {"missing": "model"}), ("dose", {"weights": "dose"}), ("dose", {"cluster": "dose"})],
)
def test_the_loss_of_one_of_two_arms_names_the_arm_and_the_column(column, options):
    data = DATA.assign(**{column: DATA[column].where(DATA.a == 1)})
    named = next(iter(options)) if column == "dose" else repr(column)
    with pytest.raises(EdfsemiError, match=rf"All the {(DATA.a == 0).sum()} rows with a = 0 .*\({named}: "):
        quick(data, **options)


def test_the_loss_of_one_of_three_arms_or_of_most_of_it():
    data = DATA.assign(z=DATA.z.mask(DATA.arm == "drug"))
    assert f"All the {data.z.isna().sum()} rows with arm = 'drug' have missing" in said(data, "y ~ arm + z", "arm")
    assert "rows with arm = 'drug'" in said(data.assign(z=data.z.mask(ROW % 9 == 0, 1)), "y ~ arm + z", "arm")


def test_the_loss_of_some_doses():
    data = DATA.assign(dose=DATA.dose.mask(ROW % 3 == 0, 0).abs())
    assert "rows with dose = 0 have" in said(data.assign(z=data.z.mask(data.dose == 0)), "y ~ dose + z", "dose")
    assert "rows with dose from 1" in said(data.assign(z=data.z.mask(data.dose > 11)), "y ~ dose + z", "dose")


def test_values_that_are_missing_at_random_blame_no_arm():
    rng = np.random.default_rng(0)
    for share in np.linspace(0.05, 0.8, 16):
        data = DATA.assign(z=DATA.z.mask(rng.random(400) < share))
        assert all("rows with" not in said(data, f"y ~ {name} + z", name) for name in ("arm", "dose"))


def test_a_later_refusal_says_where_the_rows_went():
    with pytest.raises(EdfsemiError, match=r"needs 5 rows.*'z': "):
        quick(DATA.assign(z=DATA.z.where((DATA.a == 1) | (ROW < 6))))
    with pytest.raises(EdfsemiError, match=r"'event' is 0 in all.*'z': "):
        quick(DATA.assign(z=DATA.z.mask(DATA.event == 1)), "event ~ a + z")
    with pytest.raises(EdfsemiError, match="Only rows with a = 1 have a weight"):
        quick(DATA, weights="a")


def test_the_loss_of_a_category_or_of_some_outcomes():
    data = DATA.assign(z=DATA.z.mask(DATA.region == "west"))
    assert "rows with region = 'west' have missing values ('z'" in said(data, "y ~ a + z + region")
    assert "rows with" not in said(data, "y ~ a + z.fillna(0) + region")
    data = DATA.assign(z=DATA.z.mask(DATA.cost > DATA.cost.quantile(0.8)))
    assert "Choosing rows by their outcome" in said(data, "cost ~ a + z")


def test_the_untreated_were_left_blank():
    assert "rows lack only the treatment" in said(DATA.assign(arm=DATA.arm.mask(DATA.arm == "none")), "y ~ arm", "arm")
    with pytest.raises(EdfsemiError, match=r"just one level, 1, .*fillna"):
        quick(DATA.assign(a=DATA.a.where(DATA.a == 1)))
