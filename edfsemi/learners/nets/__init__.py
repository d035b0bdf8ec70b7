"""The paper's network. Importing this package does not import torch; training does."""

from edfsemi.learners.nets.net import Net

__all__ = ["Net"]
