"""The layers: a trunk, and a head for each nuisance function."""

import copy

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.learners.nets.options import Options

# Scales up the heads' outputs, so that the penalty falls on rough shapes more than on large effects.
_GAIN = 4.0


class OutcomeHead(nn.Module):
    """A varying-coefficient head: its hidden biases and last weights vary with the treatment's features."""

    def __init__(self, inputs: int, width: int, features: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(inputs, width)
        self.biases = nn.Linear(features, width, bias=False)
        self.last = _silent(width, features)

    def forward(self, shared: Tensor, features: Tensor) -> Tensor:
        hidden = silu(self.hidden(shared) + self.biases(features))
        return _GAIN * (self.last(hidden) * features).sum(dim=1)


class TreatmentHead(nn.Module):
    """The mixture weights of a ``Coding``, which start at the treatments' overall shares."""

    shapes: Tensor

    def __init__(self, inputs: int, width: int, shapes: Array, shares: Array) -> None:
        super().__init__()
        self.hidden = nn.Linear(inputs, width)
        self.last = _silent(width, len(shapes))
        self.overall = nn.Parameter(torch.tensor(np.log(shares)))
        self.register_buffer("shapes", torch.tensor(_GAIN * shapes))

    def forward(self, shared: Tensor) -> Tensor:
        logits = torch.addmm(self.overall, self.last(silu(self.hidden(shared))), self.shapes)
        return logits.softmax(dim=1)


class Trunk(nn.Sequential):
    """The built-in trunk: dense layers."""

    def __init__(self, inputs: int, width: int, depth: int) -> None:
        super().__init__()
        for size in [inputs, *[width] * (depth - 1)]:
            self.extend([nn.Linear(size, width), nn.SiLU()])


class Network(nn.Module):
    """A trunk, with the parts that an objective adds: ``outcome``, ``treatment`` and ``epsilon``."""

    outcome: OutcomeHead
    treatment: TreatmentHead
    epsilon: nn.Parameter

    def __init__(self, options: Options, x: Tensor) -> None:
        super().__init__()
        own = copy.deepcopy(options.trunk)
        self.trunk = (Trunk(x.shape[1], options.width, options.depth) if own is None else own).to(x)
        self.shared_width = _output_width(self.trunk, x[:8].clone())


def _silent(inputs: int, outputs: int) -> nn.Linear:
    """A layer that starts at zero, so that training starts from the model without covariates."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _output_width(trunk: nn.Module, x: Tensor) -> int:
    """Run a trunk once, which also gives its lazy layers their sizes."""
    try:
        with torch.no_grad():
            shared = trunk.eval()(x)
    except Exception as error:
        raise EdfsemiError(
            f"The Net's trunk failed on a matrix of {x.shape[1]} covariates (categories count as their "
            f"indicators): {error}"
        ) from error
    if not isinstance(shared, Tensor) or shared.ndim != 2 or len(shared) != len(x):
        got = f"shape {tuple(shared.shape)}" if isinstance(shared, Tensor) else f"a {type(shared).__name__}"
        raise EdfsemiError(
            f"The Net's trunk must return a matrix with a row for each unit; for {len(x)} it gave {got}."
        )
    return shared.shape[1]
