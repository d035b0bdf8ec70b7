"""Adam, with a running average of the weights and early stopping."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.progress import progress_bar
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning
from edfsemi.learners.nets.modules import Network
from edfsemi.learners.nets.objective import Objective
from edfsemi.learners.nets.optimiser import Adam, Weights
from edfsemi.learners.nets.options import Options
from edfsemi.nuisance.protocols import Task

_FEWEST_BATCHES = 4
_OUTCOME_GAIN, _TREATMENT_GAIN = 0.002, 0.01  # for a dispersion of 1
_WATCHED_ROWS = 1_000  # of the training rows, for the history
_MEMORY_EPOCHS, _MEMORY_STEPS = 4, 200  # the running average forgets over the shorter of these


@dataclass(frozen=True, eq=False)
class Trained:
    """The network as it was at each head's best epoch, by the head's name, and how training went."""

    best: dict[str, Network]
    history: pd.DataFrame
    notes: tuple[EdfsemiWarning, ...]


@dataclass
class _Best:
    """One head's least validation deviance so far."""

    weights: Weights
    deviance: float = math.inf
    epoch: int = 0
    # Patience is counted from the last gain that mattered, so that a slow creep does not keep training alive.
    milestone: float = math.inf
    milestone_epoch: int = 0

    def consider(self, epoch: int, deviance: float, weights: Weights, gain: float) -> None:
        if deviance < self.deviance:
            self.deviance, self.epoch = deviance, epoch
            self.weights.approach(weights, 1.0)
        if deviance < self.milestone - gain:
            self.milestone, self.milestone_epoch = deviance, epoch


def train(network: Network, objective: Objective, options: Options, task: Task) -> Trained:
    """Train until no head is gaining on the validation rows.

    The heads seldom peak together, so each is kept from its own best epoch. What is validated and kept is the
    running average of the weights, which is far steadier than Adam's last step.
    """
    training, validation = _split(task, options.validation)
    batches = max(math.ceil(len(training) / options.batch_size), min(_FEWEST_BATCHES, len(training) // 2))
    stepper = _Stepper(network, objective, options, len(training), min(_MEMORY_EPOCHS * batches, _MEMORY_STEPS))
    average, rng = stepper.average, np.random.default_rng(task.seed)
    watched = rng.permutation(training)[:_WATCHED_ROWS]
    best: dict[str, _Best] = {}
    records, notes = [], []

    with progress_bar("epoch", options.epochs, task.progress) as progress:
        for epoch in range(options.epochs + 1):
            if epoch > 0:
                for rows in np.array_split(rng.permutation(training), batches):
                    stepper.step(rows, epoch)
                progress.update()
            seen = objective.deviances(average.network, watched)
            unseen = objective.deviances(average.network, validation, renew=True)
            for head, deviance in unseen.items():
                records.append((epoch, head, seen[head], deviance))
                if head not in best:
                    best[head] = _Best(average.copy())
                best[head].consider(epoch, deviance, average, _gain(objective, head))
            if all(epoch - head.milestone_epoch >= options.patience for head in best.values()):
                break
        else:
            notes.append(ModelWarning(f"had not stopped improving after {epoch} epochs. Raise the Net's epochs."))

    history = pd.DataFrame(records, columns=["epoch", "head", "training_deviance", "validation_deviance"])
    history["kept"] = history["epoch"] == history["head"].map(lambda head: best[head].epoch)
    if any(_diverged(history, head, _gain(objective, head)) for head in best):
        notes.append(ModelWarning("only got worse on its own training rows. Lower the Net's learning_rate."))
    return Trained({head: kept.weights.network for head, kept in best.items()}, history, tuple(notes))


class _Stepper:
    """Takes one step of Adam on a batch, and moves the running average after it."""

    def __init__(self, network: Network, objective: Objective, options: Options, rows: int, memory: int) -> None:
        self.network, self.objective, self.memory = network.train(), objective, memory
        self.weights = Weights(network)
        self.average = self.weights.copy()
        # The targeted term counts the outcome again. The penalty keeps pace, or beta would weaken it.
        repeats = 1 + (0 if objective.targeted is None else objective.targeted.beta)
        self.adam = Adam(self.weights, options.learning_rate, options.penalty * repeats / math.sqrt(rows))

    def step(self, rows: Array, epoch: int) -> None:
        # Overflow is reported below, with its cause.
        with np.errstate(all="ignore"):
            losses = self.objective.losses(self.network, rows)
            total = torch.stack(list(losses.values())).sum()
            gradient = self.adam.gradient(total)
        length = gradient.norm().item()
        if not math.isfinite(total.item() + length):
            raise EdfsemiError(f"The network's loss is not finite in epoch {epoch}: {self._cause(losses, rows)}")
        self.adam.step(gradient, length)
        self.average.approach(self.weights, 1 / self.memory)

    def _cause(self, losses: dict[str, torch.Tensor], rows: Array) -> str:
        if self.adam.steps > 0 and self.weights.vector.abs().max() > 1e3:
            return "its weights have blown up. Lower the Net's learning_rate."
        if not self.objective.shared(self.network, rows).isfinite().all():
            return "the trunk gave NaN or infinite values."
        broken = [name for name, loss in losses.items() if not loss.isfinite()]
        if self.objective.outcome is not None and broken:
            family = self.objective.outcome.likelihood.family.name
            culprit = "deviance" if "outcome" in broken else "variance, or the link's derivative,"
            return f"the {family} family's {culprit} fails at a predicted mean. Try edfsemi.check_family."
        return "its gradient is NaN or infinite. Check the derivatives of the trunk and of the family."


def _split(task: Task, share: float) -> tuple[Array, Array]:
    held_out = task.split(round(1 / share)) == 0
    if held_out.all():
        unit = "row" if task.groups is None else "cluster"
        raise EdfsemiError(f"A Net sets rows aside for validation, and cannot with one training {unit}.")
    return np.flatnonzero(~held_out), np.flatnonzero(held_out)


def _gain(objective: Objective, head: str) -> float:
    """The least fall in a head's mean deviance that counts as progress."""
    if head == "treatment" or objective.outcome is None:
        return _TREATMENT_GAIN
    return _OUTCOME_GAIN * objective.outcome.dispersion.value / objective.outcome.likelihood.weights.mean()


def _diverged(history: pd.DataFrame, head: str, gain: float) -> bool:
    deviances = history.loc[history["head"] == head, "training_deviance"]
    return bool(deviances.iloc[1:].min() > deviances.iloc[0] + 10 * gain)
