"""``Net``, the learner. It imports torch only when it is asked to train."""

from dataclasses import dataclass

from edfsemi._docstrings import documented
from edfsemi.errors import EdfsemiError
from edfsemi.learners.nets.options import Options
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Target, Task, TreatmentLearner


@documented(OutcomeLearner, TreatmentLearner)
@dataclass(frozen=True, kw_only=True)
class Net(Options):
    """A neural network for the outcome, for the treatment, or for both at once.

    Given as both models, it is the paper's network: a shared trunk under an outcome head and a treatment head, trained
    on the sum of their negative log-likelihoods and ``beta`` times the targeted term (targeted regularization).
    ``method="treg"`` then reports the estimate from its fluctuated means. It needs torch.

    Parameters
    ----------
    beta : float
        The weight of the targeted term. With 0 there is no fluctuation. A network of one model ignores it.
    width : int
        The number of units in each hidden layer.
    depth : int
        The number of layers in the trunk. Each head adds a hidden layer of its own.
    trunk : torch.nn.Module, optional
        Takes the place of the built-in trunk. It gets a float32 matrix of standardised covariates, with
        categories as indicators, and returns a matrix with a row for each. A copy is trained.
    penalty : float
        Multiplies the penalty on the weights, which counts for less as the sample grows.
    learning_rate : float
        Adam's step size.
    batch_size : int
        The most rows in a batch. Small samples get smaller batches.
    epochs : int
        The most passes over the training rows.
    patience : int
        Training stops after this many epochs without progress on the validation rows.
    validation : float
        The share of rows set aside to stop on, rounded to one part in a whole number. At most 0.5.
    device : str
        Where torch computes, such as ``"cuda"``.

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo
    Shi, Blei and Veitch (2019)
    Nie, Ye, Liu and Nicolae (2021)

    Examples
    --------
    >>> net = Net(beta=0.5, width=64)
    >>> net.beta, net.depth
    (0.5, 1)
    """

    label = "net"

    def require(self) -> None:
        """Raise an ``EdfsemiError`` unless torch is installed and has the device."""
        try:
            import torch
        except ImportError as error:
            raise EdfsemiError(
                'A network needs torch, which could not be imported: pip install torch (or ".[torch]" in a clone)'
            ) from error
        try:
            torch.zeros(1, device=self.device).item()
        except Exception as error:  # its type depends on the device and on how torch was built
            reason = str(error).partition("\n")[0]
            raise EdfsemiError(f"torch cannot use the Net's device {self.device!r}: {reason}") from error

    def fit_outcome(self, task: Task) -> Model:
        self.require()
        from edfsemi.learners.nets.learner import fit_outcome

        return fit_outcome(self, task)

    def fit_treatment(self, task: Task) -> Model:
        self.require()
        from edfsemi.learners.nets.learner import fit_treatment

        return fit_treatment(self, task)

    def fit_jointly(self, outcome: Task, treatment: Task, target: Target) -> tuple[Model, Model, Model]:
        """Learn ``mu``, ``pi`` and the fluctuated mean ``mu*`` with one network.

        Parameters
        ----------
        outcome, treatment : Task
            The same training rows, with each of the two responses.
        target : Target
            The estimand that the fluctuation aims at.

        Returns
        -------
        tuple of Model
            Those of ``mu``, ``pi`` and ``mu*``.
        """
        self.require()
        from edfsemi.learners.nets.learner import fit_jointly

        return fit_jointly(self, outcome, treatment, target, outcome.likelihood.family)
