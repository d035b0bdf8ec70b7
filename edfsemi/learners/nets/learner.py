"""From tasks to a trained network, and from that to models."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.data.rows import Rows
from edfsemi.families import Family
from edfsemi.learners.nets.codings import coding_of
from edfsemi.learners.nets.fluctuation import Fluctuation
from edfsemi.learners.nets.modules import Network
from edfsemi.learners.nets.objective import Objective, OutcomeTerm, TargetedTerm, TreatmentTerm
from edfsemi.learners.nets.options import Options
from edfsemi.learners.nets.runtime import isolated, to_array, to_tensor
from edfsemi.learners.nets.scales import MeanScale, Standardiser
from edfsemi.learners.nets.training import Trained, train
from edfsemi.nuisance.protocols import Model, Target, Task, at_each

_ROWS_FOR_RESTRAINT = 2_000


def fit_outcome(options: Options, task: Task) -> Model:
    """A network with an outcome head alone."""
    inputs, scale = _Inputs(options, task), MeanScale.of(task.likelihood)
    trained = _train(options, task, Objective(inputs.x(task.rows), outcome=inputs.outcome_term(task, scale)))
    return _Mean(inputs, trained.best["outcome"], scale).model(task, trained)


def fit_treatment(options: Options, task: Task) -> Model:
    """A network with a treatment head alone."""
    inputs = _Inputs(options, task)
    trained = _train(options, task, Objective(inputs.x(task.rows), treatment=inputs.treatment_term(task)))
    return Model(_Propensity(inputs, trained.best["treatment"]), {"history": trained.history}, trained.notes)


def fit_jointly(
    options: Options, outcome: Task, treatment: Task, target: Target, family: Family
) -> tuple[Model, Model, Model]:
    """The shared network's ``mu``, ``pi`` and ``mu*``. ``family`` is that of the targeted term."""
    rows, likelihood = outcome.rows, outcome.likelihood
    inputs, scale = _Inputs(options, outcome), MeanScale.of(likelihood, target.link)
    terms = inputs.outcome_term(outcome, scale), inputs.treatment_term(treatment)
    fluctuation = Fluctuation(family, target, MeanScale.of(replace(likelihood, family=family), target.link))
    targeted = (
        TargetedTerm(options.beta, fluctuation, *terms, rows.a(), outcome.stabilised) if options.beta > 0 else None
    )
    trained = _train(options, outcome, Objective(inputs.x(rows), *terms, targeted))

    mu, pi = _Mean(inputs, trained.best["outcome"], scale), _Propensity(inputs, trained.best["treatment"])
    first = mu.model(outcome, trained)
    if targeted is None:
        return first, Model(pi), Model(mu)

    # Early stopping leaves epsilon short of its minimum, so it takes its last steps with the heads fixed.
    some = slice(None, None, 1 + len(rows) // _ROWS_FOR_RESTRAINT)
    nodes, node_weights = inputs.coding.quadrature
    overall = pi.mixture(rows.take(some)).T @ target.weights[some] / target.weights[some].sum()

    def measure(a: Array) -> Array:
        """The density of the sieve's measure."""
        return np.maximum(inputs.coding.kernels(a) @ overall, 1e-300) if outcome.stabilised else np.ones(len(a))

    def relative(rows: Rows, at: Array | None) -> Array:
        return pi(rows, at) / measure(rows.a() if at is None else at)

    tables = mu(rows.take(some), nodes), relative(rows.take(some), nodes)
    restraint = fluctuation.restraint(*tables, target.weights[some], nodes, node_weights * measure(nodes))
    start = targeted.coefficients(trained.best["outcome"])
    coefficients = fluctuation.solve(likelihood.y, rows.a(), mu(rows, None), relative(rows, None), restraint, start)

    def mu_star(rows: Rows, at: Array | None) -> Array:
        epsilon = target.basis(rows.a() if at is None else at) @ coefficients
        return fluctuation.means(mu(rows, at), relative(rows, at), epsilon)

    return first, Model(pi), Model(mu_star)


def _train(options: Options, task: Task, objective: Objective) -> Trained:
    with isolated(task.seed, options.device, training=True):
        network = objective.attach(Network(options, objective.x), options.width)
        return train(network, objective, options, task)


class _Inputs:
    """Turns rows into a network's inputs, with the scales of the task that it was made from."""

    def __init__(self, options: Options, task: Task) -> None:
        self.seed, self.device = task.seed, options.device
        self.coding, self.has_treatment = coding_of(task.rows), task.rows.has_treatment
        # A user's trunk expects every column. Without the constant ones, ours starts from the same weights.
        self.standardiser = Standardiser.of(task.rows.covariates, keep_constants=options.trunk is not None)

    def x(self, rows: Rows) -> Tensor:
        return to_tensor(self.standardiser(rows.covariates), self.device)

    def features(self, a: Array) -> Array:
        return self.coding.features(a) if self.has_treatment else np.ones((len(a), 1))

    def outcome_term(self, task: Task, scale: MeanScale) -> OutcomeTerm:
        return OutcomeTerm(task.likelihood, scale, self.features(task.rows.a()), self.device)

    def treatment_term(self, task: Task) -> TreatmentTerm:
        return TreatmentTerm(self.coding, task.rows.a(), task.likelihood.weights, self.device)


@dataclass(frozen=True, eq=False)
class _Mean:
    """``mu(x, a)``, called as ``Model.predict`` is."""

    inputs: _Inputs
    network: Network
    scale: MeanScale

    def __call__(self, rows: Rows, at: Array | None) -> Array:
        with isolated(self.inputs.seed, self.inputs.device, training=False):
            shared = self.network.trunk(self.inputs.x(rows))

            def output(value: float | None) -> Array:
                features = self.inputs.features(rows.a() if value is None else np.array([value]))
                return to_array(self.network.outcome(shared, to_tensor(features, self.inputs.device)))

            return self.scale.limits.clip(self.scale.mean(at_each(output, at)))

    def model(self, task: Task, trained: Trained) -> Model:
        """With the record of its training."""
        bounds = self.scale.limits.report(self(task.rows.take(subsample(len(task.rows))), None))
        return Model(self, {"history": trained.history}, trained.notes, bounds=bounds)


@dataclass(frozen=True, eq=False)
class _Propensity:
    """``pi(a | x)``, called as ``Model.predict`` is."""

    inputs: _Inputs
    network: Network

    def mixture(self, rows: Rows) -> Array:
        """Each row's weights on the coding's kernels."""
        with isolated(self.inputs.seed, self.inputs.device, training=False):
            mixture = to_array(self.network.treatment(self.network.trunk(self.inputs.x(rows))))
        return mixture / mixture.sum(axis=1, keepdims=True)  # float32 leaves the sum a little off

    def __call__(self, rows: Rows, at: Array | None) -> Array:
        mixture, kernels = self.mixture(rows), self.inputs.coding.kernels
        return (mixture * kernels(rows.a())).sum(axis=1) if at is None else mixture @ kernels(at).T
