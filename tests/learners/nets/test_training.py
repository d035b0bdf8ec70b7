"""Stopping, repeatability, a user's trunk, and a network's place in ``edfsemi.fit``."""

import copy

import joblib
import numpy as np
import pytest

import edfsemi
from edfsemi import EdfsemiError, Net, simulate

torch = pytest.importorskip("torch")
nn = torch.nn

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")
DATA = simulate.linear("poisson").sample(400)


def fit(outcome_model, treatment_model=None, data=DATA, **options):
    models = {"outcome_model": outcome_model, "treatment_model": treatment_model or outcome_model}
    return edfsemi.fit("y ~ a + x1 + x2 + x3", data, "a", "poisson", **models, **{"folds": 2} | options)


def noisy_trunk():
    return nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), nn.Dropout(0.2), nn.Tanh())


def test_training_stops_early_and_keeps_each_heads_best_epoch(tasks):
    outcome, treatment, target = tasks(DATA, "poisson")
    mu, pi, _ = Net(patience=4).fit_jointly(outcome, treatment, target)
    history, held_out = mu.reports["history"], outcome.take(outcome.split(4) == 0)
    kept = history[history["kept"]].set_index("head")["validation_deviance"]
    assert history["epoch"].max() < 100
    assert kept.to_dict() == history.groupby("head")["validation_deviance"].min().to_dict()
    assert kept["outcome"] == pytest.approx(held_out.likelihood.deviance(mu.predict(held_out.rows, None)).mean())
    assert kept["treatment"] == pytest.approx(-2 * np.log(pi.predict(held_out.rows, None)).mean())
    assert not mu.notes


def test_validation_keeps_clusters_whole(tasks):
    """Copies of a row, split between training and validation, would reward learning noise by heart."""
    noise = DATA[:60].assign(y=np.random.default_rng(0).normal(size=60), family=range(60))
    copies, net = noise.loc[noise.index.repeat(8)], Net(penalty=0, epochs=40)

    def gain(**beside):
        history = net.fit_outcome(tasks(copies, "gaussian", **beside)[0]).reports["history"]
        return 1 - history["validation_deviance"].min() / history["validation_deviance"].iloc[0]

    assert gain(cluster="family") < 0.2 < 0.5 < gain()


def test_running_out_of_epochs_and_diverging_are_reported(tasks):
    task, _, _ = tasks(DATA, "poisson")
    assert "Raise the Net's epochs" in str(Net(epochs=2).fit_outcome(task).notes)
    assert "Lower the Net's learning_rate" in str(Net(learning_rate=30).fit_outcome(task).notes)
    with pytest.raises(EdfsemiError, match="not finite.*Lower the Net's learning_rate"):
        Net(learning_rate=1e30).fit_outcome(task)


def test_one_training_cluster_is_refused(tasks):
    task, _, _ = tasks(DATA.assign(site=DATA.index % 40), "poisson", cluster="site")
    with pytest.raises(EdfsemiError, match="one training cluster"):
        Net().fit_outcome(task.take(task.groups == 0))


def test_results_repeat_in_threads_and_leave_global_state_and_the_trunk_alone():
    trunk = noisy_trunk()
    net, before = Net(trunk=trunk, epochs=4), copy.deepcopy(trunk.state_dict())
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        alone = fit(net).means(method="treg").params
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(torch.get_rng_state(), state)

    torch.rand(1)
    with joblib.parallel_config(backend="threading"):
        assert fit(net, n_jobs=2).means(method="treg").params.equals(alone)
    assert not fit(net, random_state=1).means(method="treg").params.equals(alone)
    assert trunk.training
    assert all(torch.equal(value, before[name]) for name, value in trunk.state_dict().items())


def test_a_callers_torch_settings_do_not_stop_training(tasks):
    task, _, _ = tasks(DATA, "poisson")
    wanted = Net(epochs=2).fit_outcome(task).predict(task.rows, None)
    for mode in (torch.no_grad, torch.inference_mode, lambda: torch.autocast("cpu", torch.bfloat16)):
        with mode():
            assert np.array_equal(Net(epochs=2).fit_outcome(task).predict(task.rows, None), wanted)


@pytest.mark.parametrize(
    "make",
    [
        nn.Identity,
        lambda: nn.LazyLinear(5),
        lambda: nn.Linear(3, 5).double().requires_grad_(False),
        noisy_trunk,
    ],
    ids=["no parameters", "lazy", "frozen", "batch norm and dropout"],
)
def test_a_users_trunk_is_trained_through(tasks, make):
    task, _, _ = tasks(DATA, "poisson")
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        model = Net(trunk=make(), epochs=8).fit_outcome(task)
    mu = model.predict(task.rows, None)
    assert np.corrcoef(mu, simulate.linear("poisson").true_mean(DATA))[0, 1] > 0.7
    assert model.predict(task.rows.take(slice(1)), None) == pytest.approx(mu[:1])


@pytest.mark.parametrize(
    ("trunk", "message"),
    [
        (nn.Linear(7, 4), "failed on a matrix of 3 covariates"),
        (nn.Flatten(0), "must return a matrix with a row for each unit"),
        (nn.Threshold(0.0, float("nan")), "not finite in epoch 1: the trunk gave NaN"),
    ],
)
def test_a_trunk_that_does_not_work_is_named(tasks, trunk, message):
    with pytest.raises(EdfsemiError, match=message):
        Net(trunk=trunk).fit_outcome(tasks(DATA, "poisson")[0])


def test_the_shared_network_covers_a_known_dose_curve():
    design = simulate.nonlinear("poisson", "dose")
    fitted = fit("net", data=design.sample(2000))
    at = [0.2, 0.5, 0.8]
    curve = fitted.means(at, method="treg")
    assert (np.abs(curve.params - design.truth(at)) < 3 * curve.bse).all()
    assert set(fitted.history()["fold"]) == {0, 1}


@pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")
def test_a_shared_network_sees_a_variable_that_only_the_treatments_formula_names():
    models = dict.fromkeys(["outcome_model", "treatment_model"], Net(epochs=2))
    apart = edfsemi.fit("y ~ a + x1", DATA, "a ~ x1 + x2", "poisson", folds=2, **models)
    together = edfsemi.fit("y ~ a + x1 + x2", DATA, "a", "poisson", folds=2, **models)
    np.testing.assert_array_equal(apart.tables[0].pi, together.tables[0].pi)


@pytest.mark.parametrize(
    "models",
    [
        {"outcome_model": Net(), "treatment_model": "glm"},
        {"outcome_model": "glm", "treatment_model": Net()},
        {"outcome_model": "glm", "missing_model": Net()},
        {"outcome_model": edfsemi.Stack([Net(epochs=12), Net(width=8, epochs=12)], folds=2)},
        {"outcome_model": "glm", "treatment_model": edfsemi.Stack(["glm", Net(epochs=12)], folds=2)},
    ],
    ids=["outcome", "treatment", "missingness", "outcome stack", "treatment stack"],
)
def test_a_net_in_any_one_role_agrees_with_the_correct_glms(models):
    data = simulate.linear("poisson").sample(1000)
    data["y"] = data["y"].mask(np.random.default_rng(1).random(1000) < 0.1)
    options = {"data": data, "missing": "model"}
    wanted = fit("glm", **options).effect()
    got = fit(**{"treatment_model": "glm"} | models, **options).effect()
    assert abs(got.params.iloc[0] - wanted.params.iloc[0]) < wanted.bse.iloc[0]
