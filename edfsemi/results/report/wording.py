"""What an estimate is, in words."""

import re
from dataclasses import dataclass
from typing import Any

from edfsemi.families import Family
from edfsemi.results.record import Labels
from edfsemi.results.report.digits import label_text

METHODS = {"onestep": "one-step", "tmle": "TMLE", "treg": "targeted regularization", "plugin": "plug-in"}
_WHOLE = "in the whole population"
# Clauses that a picture shows by its own labels.
_EVIDENT = (
    "with everyone at each value of ",
    "between levels of ",
    "between doses of ",
    "within subgroups of ",
    _WHOLE,
)


@dataclass(frozen=True)
class Asked:
    """A query, as far as its title depends on it.

    Attributes
    ----------
    query : str
        The name of the `Fit`'s method, such as ``"effect"``, or ``"odds_shift"`` for a shift of the odds.
    scale, method : str
    detail : str
        An effect's population, unless that is everyone; the comparison that ``heterogeneity`` is about; or the name
        of a user's estimand.
    subtract_remainder, conditional : bool
    by : str or None
        What defines the subgroups.
    """

    query: str
    scale: str
    method: str
    detail: str = ""
    subtract_remainder: bool = False
    conditional: bool = False
    by: str | None = None


def mean_word(labels: Labels, family: Family) -> str:
    """What the field calls this outcome's mean: a risk, a rate or a mean."""
    if "exposure" in labels.columns:
        return "rate"
    return "risk" if family.support.ends_only and family.mean_range == (0, 1) else "mean"


def effect_name(scale: str, link: str, mean: str) -> str:
    """A scale of comparison, such as "risk ratio". ``mean`` is from `mean_word`."""
    ratio = "ratio of means" if mean == "mean" else f"{mean} ratio"
    if scale == "link" and link != "identity":
        known = {"logit": "log odds ratio", "log": f"log {ratio}"}
        return f"average conditional {known.get(link, f'difference in {_linked(link, mean)}')}"
    difference = "difference in means" if mean == "mean" else f"{mean} difference"
    return {"ratio": ratio, "odds_ratio": "marginal odds ratio"}.get(scale, difference)


def title(asked: Asked, labels: Labels, link: str, family: Family) -> str:
    """The heading of an estimate: the quantity, what is compared, the population and the method."""
    outcome, treatment, mean = labels.mean_of, labels.treatment, mean_word(labels, family)
    if asked.scale == "link" and link != "identity":
        level = f"conditional {_linked(link, mean)} of {outcome}"
        average = f"average {level}"
    else:
        level = average = f"mean {outcome}" if mean == "mean" else f"{mean} of {outcome}"
    name = effect_name(asked.scale, link, mean)
    effect = f"{name[:-1]} {outcome}" if name.endswith(" means") else f"{name} for {outcome}"
    between = f"between {'doses' if labels.levels is None else 'levels'} of {treatment}"
    second = f"{treatment} = {(labels.levels or [''])[-1]}"
    scale = f"{link} scale" if asked.scale == "link" else "response scale"
    parts = {
        "means": [average, f"with everyone at each value of {treatment}"],
        "effect": [effect, asked.detail, between],
        "slopes": [f"slope of the {average}", f"per unit of {treatment}"],
        "sieve_coefficients": [f"sieve coefficients of the {average}"],
        "trend": [f"trend in the {level}", f"per unit of {treatment}"],
        "shift": [effect, f"with everyone's {treatment} shifted", "against what happened"],
        "odds_shift": [effect, f"with everyone's odds of {second} multiplied", "against what happened"],
        "heterogeneity": [f"linear model of the {effect.removeprefix('average ')}", asked.detail or between],
        "estimate": [f"estimand {asked.detail.strip('<>')}".strip() + f" for {outcome}", f"on the {scale}"],
    }[asked.query]
    named = asked.query in ("means", "shift", "odds_shift", "estimate") or (asked.query == "effect" and asked.detail)
    parts.append(_WHOLE * (not named) if asked.by is None else f"within subgroups of {asked.by}")
    parts.append("for these rows' own covariates" * asked.conditional)
    method = METHODS[asked.method] + ", less the remainder" * asked.subtract_remainder
    return f"{capital(', '.join(filter(None, parts)))} ({method})"


def clauses(heading: str) -> list[str]:
    """A title's quantity, its details and its method, by which titles are compared and shortened."""
    before, *rest = re.split(rf" \(((?:{'|'.join(METHODS.values())})[^()]*)\)", heading)
    return [part for part in (*before.split(", "), *(part.removeprefix(", ") for part in rest)) if part]


def axis_label(heading: str) -> str:
    """A title for the axis of a picture: without its method, or what the picture's other labels say."""
    return ", ".join(part for part in clauses(heading) if not part.startswith((*METHODS.values(), *_EVIDENT)))


def shift_labels(heading: str) -> tuple[str, str] | None:
    """For the title of a shift, the labels of a curve's two axes."""
    found = re.search(r", with everyone's (.+) (shifted|multiplied)(?=, against what happened)", heading)
    if found is None:
        return None
    across = f"Change in everyone's {found[1]}" if found[2] == "shifted" else f"Factor on everyone's {found[1]}"
    return across, axis_label(heading.replace(found[0], ""))


def compared(heading: str) -> str:
    """The treatment whose levels or doses a title compares, if it does."""
    found = re.search(r", between (?:levels|doses) of (.+?)(?:, | \(|$)", heading)
    return found[1] if found else ""


def subgroup_name(by: str, label: Any) -> str:
    """A subgroup as "sex = 1", or for crossed columns as "sex = 1, race = 0"."""
    names, values = by.split(", "), label_text(label).split(", ")
    pairs = zip(names, values) if len(names) == len(values) else [(by, label_text(label))]
    return ", ".join(f"{name} = {value}" for name, value in pairs)


def capital(text: str) -> str:
    """With a capital first, and the rest, which may hold a column's name, as it is."""
    return text[:1].upper() + text[1:]


def _linked(link: str, mean: str) -> str:
    known = {"logit": "log odds", "log": f"log {mean}", "canonical": "natural parameter", "sqrt": f"root {mean}"}
    return known.get(link, f"{link.replace('_', ' ')} {mean}")
