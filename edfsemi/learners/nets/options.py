"""A network's options, which can be made and checked without torch."""

import math
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edfsemi.errors import EdfsemiError, require_between, require_count

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True, kw_only=True)
class Options:
    """The fields of `Net`, which describes them."""

    beta: float = 1.0
    width: int = 32
    depth: int = 1
    trunk: "torch.nn.Module | None" = None
    penalty: float = 1.0
    learning_rate: float = 0.02
    batch_size: int = 512
    epochs: int = 400
    patience: int = 10
    validation: float = 0.25
    device: str = "cpu"

    def __post_init__(self) -> None:
        for name in ("width", "depth", "batch_size", "epochs", "patience"):
            require_count(f"A Net's {name}", getattr(self, name))
        for name in ("beta", "penalty"):
            require_between(f"A Net's {name}", getattr(self, name), 0, math.inf, from_low=True)
        require_between("A Net's learning_rate", self.learning_rate, 0, math.inf)
        require_between("A Net's validation", self.validation, 0, math.nextafter(0.5, 1))
        # Whoever holds a torch object has imported torch already.
        torch = sys.modules.get("torch")
        if self.trunk is not None and not (torch and isinstance(self.trunk, torch.nn.Module)):
            raise EdfsemiError(f"A Net's trunk must be an instance of torch.nn.Module; got {self.trunk!r}.")
        if not (isinstance(self.device, str) or (torch and isinstance(self.device, torch.device))):
            raise EdfsemiError(f"A Net's device must be a name such as 'cpu' or 'cuda'; got {self.device!r}.")
