"""What a network minimises: the outcome's loss, the treatment's, and ``beta`` times the targeted term."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from edfsemi._runtime.arrays import Array
from edfsemi.families.likelihood import Likelihood
from edfsemi.learners.nets.codings import Coding
from edfsemi.learners.nets.fluctuation import Fluctuation
from edfsemi.learners.nets.modules import Network, OutcomeHead, TreatmentHead
from edfsemi.learners.nets.runtime import NumPyLoss, to_array, to_tensor
from edfsemi.learners.nets.scales import MeanScale

# A row with a small propensity moves many times further than a typical one, so epsilon takes short steps.
_EPSILON_PACE = 0.02


class Dispersion:
    """Pearson's estimate of ``phi``, renewed each epoch. It frees a loss from the outcome's units."""

    def __init__(self, likelihood: Likelihood, scale: MeanScale) -> None:
        self._likelihood = likelihood
        self.value = self._pearson(likelihood, scale.mean(np.zeros(len(likelihood.y)))) or 1.0
        self._least = 1e-3 * self.value  # an outcome with no noise must not drown the other terms

    def renew(self, rows: Array, mu: Array) -> None:
        self.value = max(self._pearson(self._likelihood.take(rows), mu), self._least)

    @staticmethod
    def _pearson(likelihood: Likelihood, mu: Array) -> float:
        return float(np.mean(likelihood.precision(mu) * (likelihood.y - mu) ** 2))


class OutcomeTerm:
    """The family's negative log-likelihood, less that of a perfect fit."""

    def __init__(self, likelihood: Likelihood, scale: MeanScale, features: Array, device: str) -> None:
        self.likelihood, self.scale, self.features = likelihood, scale, to_tensor(features, device)
        self.dispersion = Dispersion(likelihood, scale)

    def attach(self, network: Network, width: int) -> None:
        network.outcome = OutcomeHead(network.shared_width, width, self.features.shape[1])

    def output(self, network: Network, shared: Tensor, rows: Array) -> Tensor:
        return network.outcome(shared, _take(self.features, rows))

    def loss(self, output: Tensor, rows: Array) -> Tensor:
        likelihood, divisor = self.likelihood.take(rows), self.dispersion.value * len(rows)

        def half_deviance(output: Array) -> tuple[float, Array]:
            mu = self.scale.mean(output)
            slope = likelihood.precision(mu) * (mu - likelihood.y) * self.rate(mu)
            return likelihood.deviance(mu).sum() / 2 / divisor, slope / divisor

        return NumPyLoss.apply(half_deviance, output)

    def rate(self, mu: Array) -> Array:
        """The derivative of the mean in the head's output."""
        return self.scale.spread / self.scale.link.derivative(mu)

    def deviance(self, mu: Array, rows: Array) -> float:
        likelihood = self.likelihood.take(rows)
        return float(likelihood.deviance(mu).sum() / likelihood.weights.sum())


class TreatmentTerm:
    """Minus the log of the probability, or the density, of the treatment that each row got."""

    def __init__(self, coding: Coding, a: Array, weights: Array, device: str) -> None:
        self.coding, self.shares = coding, coding.shares(a, weights)
        self.weights = to_tensor(weights / weights.mean(), device)
        # Densities are worked with as multiples of the uniform one, which frees them from the dose's units.
        self.uniform = 1 / coding.quadrature[1].sum()
        self.kernels = to_tensor(coding.kernels(a) / self.uniform, device)

    def attach(self, network: Network, width: int) -> None:
        network.treatment = TreatmentHead(network.shared_width, width, self.coding.shapes, self.shares)

    def output(self, network: Network, shared: Tensor, rows: Array) -> Tensor:
        """``pi(A | X)`` over the uniform density. The constant caps the pull of a row that is far out."""
        return (network.treatment(shared) * _take(self.kernels, rows)).sum(dim=1) + 1e-10

    def loss(self, output: Tensor, rows: Array) -> Tensor:
        return -output.log().dot(_take(self.weights, rows)) / len(rows)

    def deviance(self, output: Tensor, rows: Array) -> float:
        log_pi = np.log(to_array(output) * self.uniform)
        return float(-2 * np.average(log_pi, weights=to_array(_take(self.weights, rows))))


class TargetedTerm:
    """``beta`` times ``R``, weighted by the sampling weights alone, as the score is."""

    def __init__(
        self,
        beta: float,
        fluctuation: Fluctuation,
        outcome: OutcomeTerm,
        treatment: TreatmentTerm,
        a: Array,
        stabilised: bool = False,
    ) -> None:
        self.beta, self.fluctuation, self.outcome = beta, fluctuation, outcome
        # A stabilised weight's numerator is fixed while training, at the density that the head starts from.
        overall = treatment.coding.kernels(a) @ treatment.shares / treatment.shares.sum() if stabilised else 1.0
        self.units = np.broadcast_to(treatment.uniform / overall, len(a))  # of pi, for each unit of the head's output
        self.basis, scale = fluctuation.target.basis(a), fluctuation.scale
        self.likelihood = Likelihood(fluctuation.family, outcome.likelihood.y, fluctuation.target.weights)
        self.dispersion = Dispersion(self.likelihood, scale)
        typical = fluctuation.lever(scale.mean(np.zeros(1)), np.full(1, 1.0 if stabilised else treatment.uniform))[0]
        self.unit = _EPSILON_PACE * scale.spread / typical

    def attach(self, network: Network, width: int) -> None:
        network.epsilon = nn.Parameter(torch.zeros(self.basis.shape[1]))

    def coefficients(self, network: Network) -> Array:
        """The coefficients of ``epsilon(a)`` that a network has learned."""
        return self.unit * to_array(network.epsilon)

    def loss(self, network: Network, output: Tensor, density: Tensor, rows: Array) -> Tensor:
        y, basis, pi = self.likelihood.y[rows], self.unit * self.basis[rows], to_array(density) * self.units[rows]
        weights = self.likelihood.weights[rows] * (self.beta / self.dispersion.value / len(rows))

        def targeted(output: Array, epsilon: Array) -> tuple[float, Array, Array]:
            mu = self.outcome.scale.mean(output)
            value, by_mu, by_epsilon = self.fluctuation.loss(y, mu, pi, basis @ epsilon)
            by_output = weights * by_mu * self.outcome.rate(mu)
            return float(weights @ value), by_output, (weights * by_epsilon) @ basis

        return NumPyLoss.apply(targeted, output, network.epsilon)


@dataclass(frozen=True, eq=False)
class Objective:
    """The standardised covariates of a task's rows, and whichever terms the network has."""

    x: Tensor
    outcome: OutcomeTerm | None = None
    treatment: TreatmentTerm | None = None
    targeted: TargetedTerm | None = None

    def attach(self, network: Network, width: int) -> Network:
        """Give a network the head or the parameters that each term needs."""
        for term in (self.outcome, self.treatment, self.targeted):
            if term is not None:
                term.attach(network, width)
        return network.to(self.x)

    def shared(self, network: Network, rows: Array) -> Tensor:
        return network.trunk(_take(self.x, rows))

    def losses(self, network: Network, rows: Array) -> dict[str, Tensor]:
        """Each term's average over a batch."""
        shared, losses = self.shared(network, rows), {}
        if self.outcome is not None:
            output = self.outcome.output(network, shared, rows)
            losses["outcome"] = self.outcome.loss(output, rows)
        if self.treatment is not None:
            density = self.treatment.output(network, shared, rows)
            losses["treatment"] = self.treatment.loss(density, rows)
        if self.targeted is not None:
            losses["targeted"] = self.targeted.loss(network, output, density, rows)
        return losses

    @torch.no_grad()
    def deviances(self, network: Network, rows: Array, *, renew: bool = False) -> dict[str, float]:
        """Each head's mean deviance, in the data's units. With ``renew``, these rows set the dispersions."""
        shared, deviances = self.shared(network, rows), {}
        if self.outcome is not None:
            scale = self.outcome.scale
            mu = scale.limits.clip(scale.mean(to_array(self.outcome.output(network, shared, rows))))
            deviances["outcome"] = self.outcome.deviance(mu, rows)
            for term in (self.outcome, self.targeted):
                if renew and term is not None:
                    term.dispersion.renew(rows, mu)
        if self.treatment is not None:
            deviances["treatment"] = self.treatment.deviance(self.treatment.output(network, shared, rows), rows)
        return deviances


def _take(table: Tensor, rows: Array) -> Tensor:
    return table.index_select(0, torch.from_numpy(rows).to(table.device))
