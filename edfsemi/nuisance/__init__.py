"""Learners of the outcome mean and of the treatment's distribution, and the protocols to add your own."""

from edfsemi.data.rows import Rows
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner

__all__ = ["Model", "OutcomeLearner", "Rows", "Task", "TreatmentLearner"]
