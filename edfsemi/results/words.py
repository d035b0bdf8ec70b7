"""What the field calls things, and labels as text."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """Names the quantities that are estimated for one outcome."""

    name: str  # with its unit, as in "falls per unit of years"
    measure: str  # "risk", "rate", "mean" or "restricted mean"
    link: str

    def level(self, scale: str) -> str:
        """One unit's value on a scale, such as "conditional log odds of death"."""
        if self._is_linked(scale):
            return f"conditional {self._linked} of {self.name}"
        return f"{self.measure} {self.name}" if self.measure.endswith("mean") else f"{self.measure} of {self.name}"

    def average(self, scale: str) -> str:
        """The population's."""
        return "average " * self._is_linked(scale) + self.level(scale)

    def scale(self, scale: str) -> str:
        """A scale of comparison, such as "risk ratio"."""
        ratio = "ratio of means" if self.measure == "mean" else f"{self.measure} ratio"
        if self._is_linked(scale):
            known = {"logit": "log odds ratio", "log": f"log {ratio}"}
            return f"conditional {known.get(self.link, f'difference in {self._linked}')}"
        difference = "difference in means" if self.measure == "mean" else f"{self.measure} difference"
        return {"ratio": ratio, "odds_ratio": "marginal odds ratio"}.get(scale, difference)

    def average_scale(self, scale: str) -> str:
        """The same, averaged over a population."""
        return "average " * self._is_linked(scale) + self.scale(scale)

    def of(self, comparison: str) -> str:
        """A scale of comparison, with the outcome's name."""
        return f"{comparison[:-1]} {self.name}" if comparison.endswith(" means") else f"{comparison} for {self.name}"

    def _is_linked(self, scale: str) -> bool:
        return scale == "link" and self.link != "identity"

    @property
    def _linked(self) -> str:
        mean = self.measure
        known = {"logit": "log odds", "log": f"log {mean}", "canonical": "natural parameter", "sqrt": f"root {mean}"}
        return known.get(self.link, f"{self.link.replace('_', ' ')} {mean}")


def label_text(label: Any) -> str:
    """A level, a dose or a subgroup as one line of text."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, float):
        return f"{label:z.{5 if abs(label) < 1000 else 10}g}"
    return " ".join(str(label).split())


def equalities(names: Iterable[Any], labels: Iterable[Any]) -> str:
    """Some columns' values, as in "sex = 1, race = 0"."""
    return ", ".join(f"{name} = {label_text(label)}" for name, label in zip(names, labels))


def capital(text: str) -> str:
    """With a capital first, and the rest, which may hold a column's name, as it is."""
    return text[:1].upper() + text[1:]
