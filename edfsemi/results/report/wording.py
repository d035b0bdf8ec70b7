"""What an estimate is, in words."""

from dataclasses import dataclass

from edfsemi.results.record import Labels

METHODS = {"onestep": "one-step", "tmle": "TMLE", "treg": "targeted regularization", "plugin": "plug-in"}


@dataclass(frozen=True)
class Asked:
    """A query, as far as its title depends on it.

    Attributes
    ----------
    query : str
        The name of the `Fit`'s method, such as ``"effect"``.
    scale, method : str
    detail : str
        What follows the quantity, such as the population.
    subtract_remainder : bool
    """

    query: str
    scale: str
    method: str
    detail: str = ""
    subtract_remainder: bool = False


def title(asked: Asked, labels: Labels, link: str) -> str:
    """The heading of an estimate. ``link`` is the name of the fit's."""
    outcome, treatment = labels.mean_of, labels.treatment
    mean = outcome if asked.scale != "link" or link == "identity" else f"{link}(E[{outcome} | X])"
    ratios = {"ratio": f"Ratio of mean {outcome}", "odds_ratio": f"Marginal odds ratio of {outcome}"}
    quantity = {
        "means": f"Mean {mean}, with everyone at each value",
        "slopes": f"Slope of mean {mean}, per unit of {treatment}",
        "sieve_coefficients": f"Sieve coefficients of mean {mean}",
    }.get(asked.query, ratios.get(asked.scale, f"Difference in mean {mean}"))
    method = METHODS[asked.method] + (", less the remainder" if asked.subtract_remainder else "")
    return f"{quantity}{asked.detail and ', '}{asked.detail} ({method})"
