import numpy as np
import pytest
from scipy import stats

from edfsemi import simulate
from edfsemi.families import Poisson
from edfsemi.families.likelihood import Likelihood
from edfsemi.learners.nets.codings import LevelCoding
from edfsemi.learners.nets.fluctuation import Fluctuation
from edfsemi.learners.nets.scales import MeanScale

torch = pytest.importorskip("torch")

from edfsemi import Net  # noqa: E402
from edfsemi.learners.nets import optimiser  # noqa: E402
from edfsemi.learners.nets.modules import Network  # noqa: E402
from edfsemi.learners.nets.objective import Objective, OutcomeTerm, TargetedTerm, TreatmentTerm  # noqa: E402

ROWS = np.arange(60)


def test_the_outcome_loss_and_its_gradient_are_torchs_own_poisson_likelihood():
    rng = np.random.default_rng(0)
    exposure, weights = rng.uniform(0.5, 4, (2, 60))
    counts = rng.poisson(2 * exposure)
    likelihood = Likelihood(Poisson(), counts / exposure, weights, exposure)
    scale = MeanScale.of(likelihood)
    term = OutcomeTerm(likelihood, scale, np.ones((60, 1)), "cpu")
    output = torch.tensor(rng.normal(size=60), requires_grad=True)

    rate = torch.tensor(exposure) * torch.exp(scale.centre + scale.spread * output)
    excess = torch.tensor(stats.poisson.logpmf(counts, counts))
    excess = excess - torch.distributions.Poisson(rate).log_prob(torch.tensor(counts))
    wanted, got = (torch.tensor(weights) * excess).mean() / term.dispersion.value, term.loss(output, ROWS)
    assert got.item() == pytest.approx(wanted.item())
    ours, theirs = (torch.autograd.grad(3 * loss, output)[0].numpy() for loss in (got, wanted))
    assert ours == pytest.approx(theirs, rel=1e-5)


@pytest.fixture
def shared(tasks):
    """An objective with all three terms, and a network that is some way from its start."""
    data = simulate.linear("poisson").sample(60).assign(w=np.linspace(1, 3, 60))
    outcome, _, target = tasks(data, "poisson", weights="w")
    a, scale, coding = outcome.rows.a(), MeanScale.of(outcome.likelihood), LevelCoding(2)
    terms = (
        OutcomeTerm(outcome.likelihood, scale, coding.features(a), "cpu"),
        TreatmentTerm(coding, a, target.weights, "cpu"),
    )
    targeted = TargetedTerm(2.5, Fluctuation(Poisson(), target, scale), *terms, a)
    objective = Objective(torch.tensor(outcome.rows.covariates, dtype=torch.float32), *terms, targeted)
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        weights = optimiser.Weights(objective.attach(Network(Net(width=4), objective.x), 4))
        weights.vector.add_(0.05 * torch.randn_like(weights.vector))
    return objective, weights, outcome, target


def test_the_networks_targeted_term_is_beta_times_the_papers_and_its_gradient_is_the_score(shared):
    objective, weights, outcome, target = shared
    network, term, y, a = (
        weights.network,
        objective.targeted,
        outcome.likelihood.y,
        outcome.rows.a().astype(int),
    )
    hidden = objective.shared(network, ROWS)
    mu = objective.outcome.scale.mean(objective.outcome.output(network, hidden, ROWS).detach().double().numpy())
    pi = network.treatment(hidden).detach().numpy()[ROWS, a]
    theta = np.log(mu) + term.coefficients(network)[a] / (pi * mu)

    loss = objective.losses(network, ROWS)["targeted"] * term.dispersion.value / 2.5
    assert loss.item() == pytest.approx(np.mean(target.weights * (np.exp(theta) - y * theta)), rel=1e-4)
    score = np.bincount(a, target.weights * (y - np.exp(theta)) / (pi * mu)) / 60
    assert torch.autograd.grad(loss, network.epsilon)[0].numpy() / term.unit == pytest.approx(-score, rel=1e-4)


def test_the_optimiser_takes_the_steps_of_torchs_adam_on_the_penalised_loss(shared):
    objective, weights, *_ = shared
    twin = weights.copy()
    ours = optimiser.Adam(weights, learning_rate=0.01, penalty=0.3)
    theirs = torch.optim.Adam(twin.parameters, lr=0.01, betas=(0.9, 0.99))
    for _ in range(3):
        gradient = ours.gradient(sum(objective.losses(weights.network, ROWS).values()))
        ours.step(gradient, length=1.0)

        matrices = torch.cat([p.flatten() for p in twin.parameters if p.ndim > 1])
        penalty = optimiser._LASSO * matrices.abs().sum() + optimiser._RIDGE * matrices.square().sum() / 2
        penalty += optimiser._GROUP * twin.network.trunk[0].weight.norm(dim=0).sum()
        theirs.zero_grad()
        (sum(objective.losses(twin.network, ROWS).values()) + 0.3 * penalty).backward()
        theirs.step()
    assert weights.vector.numpy() == pytest.approx(twin.vector.numpy(), abs=1e-4)
