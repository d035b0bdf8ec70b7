"""What a survival fit answers, shows and saves."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import edfsemi
from edfsemi import DataWarning, EdfsemiError, OverlapWarning
from tests.support import cox, followed, no_warnings, numbers

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")
DATA = followed()


@pytest.fixture(scope="module")
def survival():
    return cox(DATA, "Surv(time, status) ~ a + x + z + region")


@pytest.fixture(scope="module")
def dosed():
    return cox(DATA, "Surv(time, status) ~ dose + x", "dose", repeats=2)


@pytest.fixture(autouse=True)
def _close_pictures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("outcome", ["risk", "restricted_mean"])
def test_every_question_can_be_asked_of_a_time(survival, dosed, outcome):
    levels, dose = getattr(survival, outcome)(5), getattr(dosed, outcome)(5)
    found = [
        levels.effect(population="treated", by="region"),
        levels.effect(scale="ratio", population="overlap"),
        levels.heterogeneity(["x"]),
        levels.shift(odds=2),
        *(levels.coefficient(), dose.coefficient()),
        edfsemi.pool([levels.effect(), getattr(cox(followed(seed=1)), outcome)(5).effect()]),
        *(dose.means(), dose.slopes(), dose.trend(), dose.shift(1, "ratio"), dose.means(method="tmle")),
    ]
    assert all(np.isfinite(each.summary_frame()).all(axis=None) for each in found)
    one_step, targeted = (levels.effect(scale="difference", method=method) for method in ("onestep", "tmle"))
    assert abs(targeted.params - one_step.params).item() < 0.1 * one_step.bse.item()
    assert "nan" not in f"{levels} {dose} {levels.sensitivity()} {levels.table_one()}"
    with pytest.raises(EdfsemiError, match="not for a time to an event"):
        levels.plot("variance")


def test_the_papers_sieve_gets_its_own_columns():
    def curve(**sieve):
        survival = cox(DATA, "Surv(time, died) ~ dose + x", "dose", sieve=edfsemi.Sieve(3, 5, **sieve))
        return survival.risk(5).means([8, 10, 12], "response", "plugin").params

    np.testing.assert_allclose(curve(), curve(measure="doses"), atol=1e-5)


def test_events_are_counted_from_the_data_and_not_from_pseudo_outcomes(survival):
    had = (DATA["status"] == 1) & (DATA["time"] <= 5)
    arms = survival.risk(5).summary().tables[0]
    assert list(arms.to_frame()["Events"]) == [str(count) for count in had.groupby(DATA["a"]).sum()]
    early = DATA[DATA["status"] == 1].groupby("a")["time"].min().max() * 0.999
    with pytest.warns(DataWarning, match="No events"), pytest.raises(EdfsemiError, match="No events"):
        survival.risk(early).effect(scale="ratio")


def test_printing_gives_events_follow_up_and_crude_beside_adjusted_risks(survival, dosed):
    counts, risks, effects = (table.to_frame().to_numpy() for table in survival.summary([2, 5]).tables)
    assert [tuple(row[:4]) for row in counts] == [
        tuple(map(str, (len(status), *(np.sum(status == k) for k in (1, 2, 0)))))
        for _, status in DATA.groupby("a")["status"]
    ]
    crude = edfsemi.fit_survival("Surv(time, status) ~ a", DATA, "a").curves(5).params[1, 5]
    assert tuple(risks[-1, :2]) == (str(np.sum((DATA["time"] >= 5) & (DATA["a"] == 1))), f"{crude:.3f}")
    assert effects[-1, 1] in str(survival.risk(5).effect(scale="ratio"))
    assert "competing with status = 2" in str(survival)
    assert "Doses seen" in dosed._repr_html_()


@pytest.mark.parametrize("design", [{}, {"cluster": np.arange(400) // 20, "weights": "z"}])
def test_curves_are_each_times_risk_with_their_joint_covariance(design):
    survival = cox(DATA, **design)
    curves, each = survival.curves([6, 2]), [survival.risk(t).means(scale="response") for t in (2, 6)]
    assert list(curves.params.index) == [(0, 2), (0, 6), (1, 2), (1, 6)]
    for t, wanted in zip((2, 6), each):
        np.testing.assert_allclose(curves.summary_frame().xs(t, level="time"), wanted.summary_frame(), rtol=1e-7)
    influence = np.column_stack([one.influence[arm] for arm in (0, 1) for one in each])
    np.testing.assert_allclose(curves.influence, influence, atol=1e-9)
    np.testing.assert_allclose(curves.cov_params(), edfsemi.semiparametric.covariance(influence, design.get("cluster")))
    wanted = survival.risk(6).effect(scale="difference").conf_int()
    np.testing.assert_allclose(curves.contrast([0, -1, 0, 1]).conf_int(), wanted, rtol=1e-7)


def test_fits_of_different_times_join(survival):
    risks = edfsemi.join({str(t): survival.risk(t).effect(scale="difference") for t in (2, 6)})
    np.testing.assert_allclose(
        numbers(risks.contrast([-1, 1])), numbers(survival.curves([2, 6]).contrast([1, -1, -1, 1]))
    )
    both = edfsemi.join({"risk": survival.risk(6).effect(), "time": survival.restricted_mean(6).effect()})
    assert both.cov_params().iloc[0, 1] < -0.5 * both.bse.prod()


def test_curves_and_their_limits_never_fall_or_leave_the_unit_interval():
    survival, times = cox(followed(80, 3), "Surv(time, died) ~ a + x + z"), np.linspace(0, 12, 40)
    raw = np.array([survival.risk(t).means(scale="response").params for t in times[10:]])
    assert np.diff(raw, axis=0).min() < -1e-3
    curves = survival.curves(times)
    for simultaneous in (False, True):
        table = curves.summary_frame(simultaneous=simultaneous)[["lower", "estimate", "upper"]].to_numpy()
        assert np.all((table >= 0) & (table <= 1))
        assert np.diff(table, axis=1).min() >= 0
        assert np.diff(table.reshape(2, -1, 3), axis=1).min() >= 0


def test_default_times_are_round_or_those_of_planned_visits(survival):
    times = survival.curves().params[0].index.to_numpy()
    assert 20 <= len(times) <= 50
    np.testing.assert_allclose(np.diff(times), times[0])
    assert (DATA["time"] >= times[-1]).groupby(DATA["a"]).sum().min() >= 10
    visits = cox(DATA.assign(time=3 * np.ceil(DATA["time"] / 3))).curves()
    assert list(visits.params[0].index[:3]) == [3, 6, 9]
    assert visits.plot().lines[0].get_drawstyle() == "steps-post"


def test_the_plot_has_the_numbers_at_risk_under_its_ticks(survival, dosed):
    ax = survival.curves([2, 4, 8]).plot()
    written = {(text.xy[0], text.get_text()) for text in ax.texts}
    for tick in ax.get_xticks():
        assert {(tick, str(count)) for count in (DATA["time"] >= tick).groupby(DATA["a"]).sum()} <= written
    assert [line.get_label() for line in ax.lines] == ["a = 0", "a = 1"]
    ax.figure.canvas.draw()
    assert all(ax.figure.bbox.contains(*text.get_window_extent().min) for text in ax.texts)
    named = cox(DATA.assign(a=DATA["a"].map({0: "Placebo", 1: "Drug"}))).plot(times=[2, 4])
    assert {line.get_label() for line in named.lines} == {"Placebo", "Drug"}
    assert len(survival.plot(times=[2, 4], by="region").lines) == 6
    assert [line.get_label() for line in dosed.plot(times=[2, 4], at=[12, 8]).lines] == ["dose = 12", "dose = 8"]


def test_a_survival_curve_falls_from_1_and_is_refused_with_competing_events(survival):
    any_event = cox(DATA, "Surv(time, status > 0) ~ a + x")
    ax, risks = any_event.plot(times=[2, 4], survival=True), any_event.curves([2, 4])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [1, *(1 - risks.params[1])])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert band.min() == pytest.approx(1 - risks.conf_int(simultaneous=True).loc[1].max().max())
    assert ax.get_ylabel().startswith("Survival")
    with pytest.raises(EdfsemiError, match="competing events"):
        survival.plot(survival=True)


def test_a_summary_leaves_out_times_before_any_event(survival):
    assert str(survival.summary([0, 2])) == str(survival.summary(2))
    with pytest.raises(EdfsemiError, match="The first event is at time = "):
        survival.summary(0)
    late = str(cox(DATA.assign(time=DATA["time"] + 12)))
    assert "By 20" in late
    assert "By 10" not in late


@pytest.mark.parametrize(
    ("t", "message"),
    [
        (DATA.groupby("a")["time"].max().mean(), "beyond the follow-up with a = "),
        (-1, "0 or more"),
        (np.nan, "0 or more"),
        ("5", "must be a time"),
        (pd.Timestamp("2020-01-01"), "must be a time"),
        (pd.Timedelta(days=5), "in the units of 'time'"),
        ([1, 2], "use curves"),
    ],
)
def test_a_bad_time_is_refused(survival, t, message):
    for ask in (survival.risk, survival.restricted_mean):
        with pytest.raises(EdfsemiError, match=message):
            ask(t)


def test_it_warns_when_few_remain_uncensored(survival):
    last = DATA.groupby("a")["time"].max().min()
    for ask in (survival.risk, survival.restricted_mean, survival.curves):
        with pytest.warns(DataWarning, match="few remain uncensored"):
            ask(last)
        with no_warnings():
            ask(5)
    lost = DATA["time"].mask(DATA["x"] > 1, DATA["time"] / 20)
    data = DATA.assign(time=lost, status=DATA["status"].mask(DATA["x"] > 1, 0))
    some_lost = cox(data, "Surv(time, status) ~ a + I(x > 1)")
    with pytest.warns(OverlapWarning, match="next to no chance of being uncensored"):
        some_lost.risk(5)
    with pytest.warns(OverlapWarning, match="next to no chance of being uncensored"):
        some_lost.curves()


def test_default_times_stop_short_of_a_warning(survival):
    floored = cox(DATA, clip=0.22)
    with pytest.warns(OverlapWarning, match="next to no chance of being uncensored"):
        floored.risk(survival.curves().params.index[-1][1])
    assert not any(isinstance(note, OverlapWarning) for note in floored.curves().warnings)


def test_a_question_of_a_fit_says_where_to_find_it(survival):
    with pytest.raises(AttributeError, match=r"risk\(t\).effect"):
        survival.effect()


@pytest.mark.parametrize("name", ["survival", "dosed"])
def test_it_saves_and_loads_and_so_does_the_fit_of_a_time(name, request, tmp_path):
    fitted, path = request.getfixturevalue(name), tmp_path / "fit.edfsemi"
    fitted.save(path)
    for opened in (edfsemi.load(path), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(numbers(opened.curves([1, 7])), numbers(fitted.curves([1, 7])))
        np.testing.assert_array_equal(numbers(opened.risk(5).means()), numbers(fitted.risk(5).means()))
        assert str(opened.summary(5)) == str(fitted.summary(5))
    for one in (fitted.risk(5), fitted.restricted_mean(5, link="log")):
        one.save(path)
        assert str(edfsemi.load(path)) == str(one)


def test_no_table_of_rows_by_event_times_is_made():
    data = followed(20_000)
    tracemalloc.start()
    cox(data).risk(10).effect(scale="difference")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * len(data)  # such a table would take 100,000 bytes a row


def test_before_an_arms_first_event_its_limit_is_near_the_exact_one_also_when_pooled():
    early = DATA[DATA["status"] == 1].groupby("a")["time"].min().min() / 2
    curves = edfsemi.fit_survival("Surv(time, status) ~ a", DATA, "a").curves([0, early, 5])
    exact = 1 - 0.025 ** (1 / DATA.groupby("a").size())
    np.testing.assert_allclose(curves.conf_int()["upper"][:, early], exact, rtol=0.1)
    np.testing.assert_allclose(curves.conf_int()["upper"][:, 0], 0, atol=1e-12)
    pooled = edfsemi.pool(cox(DATA, random_state=seed).curves([early, *np.arange(1, 12)]) for seed in (1, 2))
    np.testing.assert_allclose(pooled.conf_int()["upper"][:, early], exact, rtol=0.3)
    assert np.diff(pooled.conf_int(simultaneous=True).to_numpy().reshape(2, -1, 2), axis=1).min() >= 0


@pytest.mark.parametrize(
    ("name", "query"), [("survival", {"method": "tmle"}), ("survival", {"by": "region"}), ("dosed", {"at": [9, 11]})]
)
def test_targeted_subgroup_and_dose_curves_are_each_times_risk(name, query, request):
    fitted = request.getfixturevalue(name)
    wanted = fitted.risk(6).means(scale="response", **query).summary_frame()
    found = fitted.curves([2, 6], **query).summary_frame().xs(6, level="time")
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(found[columns], wanted[columns], rtol=1e-7)


def test_following_everyone_to_the_event_draws_no_warning():
    with no_warnings():
        cox(DATA.assign(status=1)).risk(3)
