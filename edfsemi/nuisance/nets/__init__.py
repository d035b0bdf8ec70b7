"""The paper's network. Importing this package does not import torch; training does."""

from edfsemi.nuisance.nets.options import Net

__all__ = ["Net"]
