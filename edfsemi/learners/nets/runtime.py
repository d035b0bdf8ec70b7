"""The crossings between NumPy and torch, and a guard on torch's global state."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from edfsemi._runtime.arrays import Array

_TURN = threading.RLock()


@contextmanager
def isolated(seed: int, device: str, *, training: bool) -> Iterator[None]:
    """Compute on one thread, from a seed, and then put torch's generators and thread count back.

    Layers draw their starting weights and their dropout from a generator that the whole process shares, so
    threads take turns. The order of a sum depends on the number of threads, and small layers gain nothing
    from a second one.
    """
    where = torch.device(device)
    accelerators = [] if where.type == "cpu" else [where]
    kind = where.type if accelerators else "cuda"
    with _TURN, torch.random.fork_rng(accelerators, device_type=kind):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        torch.default_generator.manual_seed(seed)
        for accelerator in accelerators:
            state = torch.Generator(accelerator).manual_seed(seed).get_state()
            getattr(torch, kind).set_rng_state(state, accelerator)
        try:
            # The caller may be in another mode, or computing in half precision.
            with torch.inference_mode(not training), torch.autocast(where.type, enabled=False):
                yield
        finally:
            torch.set_num_threads(threads)


def to_tensor(array: Array, device: str | torch.device) -> Tensor:
    return torch.from_numpy(np.array(array, dtype=np.float32, order="C")).to(device)


def to_array(tensor: Tensor) -> Array:
    return tensor.numpy(force=True).astype(float)


class NumPyLoss(torch.autograd.Function):
    """A loss that is written in NumPy, as a family is: ``NumPyLoss.apply(function, *tensors)``.

    ``function`` takes the tensors as float64 arrays, and returns the loss and then its gradient in each.
    """

    @staticmethod
    def forward(context: Any, function: Callable[..., tuple[Any, ...]], *tensors: Tensor) -> Tensor:
        value, *gradients = function(*map(to_array, tensors))
        context.gradients = [to_tensor(gradient, tensors[0].device) for gradient in gradients]
        return tensors[0].new_tensor(value)

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        return None, *(outer[0] * gradient for gradient in context.gradients)
