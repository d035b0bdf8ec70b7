"""A family and a link as plain values, since a file holds no code."""

import dataclasses
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, Link, family_names, get_family, get_link
from edfsemi.families.base import CanonicalLink, parameters_of
from edfsemi.families.derived.axis import axis_of
from edfsemi.families.links import NAMED_LINKS


def describe_link(link: Link) -> dict[str, Any]:
    """Its name, and whether that is enough to make it again."""
    return {"name": link.name, "standard": isinstance(link, CanonicalLink) or link in NAMED_LINKS.values()}


def describe_family(family: Family) -> dict[str, Any]:
    """Its name and parameters, whether those two are enough to make it again, and values to know it by."""
    held = {name: v.item() if isinstance(v, np.generic) else v for name, v in parameters_of(family).items()}
    parameters = {name: v for name, v in held.items() if isinstance(v, bool | int | float | str | None)}
    means = axis_of(*family.mean_range).inverse(np.linspace(-12, 12, 33))
    marks = {
        "support": str(family.support),
        "dispersion": _dispersion(family),
        "means": means.tolist(),
        "variances": _variances(family, means).tolist(),
    }
    described = {"name": family.name, "parameters": parameters, "registered": True, "marks": marks}
    try:
        registered = type(restore_family(described, None)) is type(family)
    except EdfsemiError:  # no such name, a broken plug-in, or another family under that name
        registered = False
    return described | {"registered": registered}


def _variances(family: Family, means: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.broadcast_to(family.variance(means), means.shape))


def _dispersion(family: Family) -> float | None:
    return None if family.dispersion is None else float(family.dispersion)


def _difference(marks: dict[str, Any], family: Family) -> str | None:
    """How the family differs from the one that left these marks."""
    if str(family.support) != marks["support"]:
        return f"its support was {marks['support']}, and this one's is {family.support}"
    if _dispersion(family) != marks["dispersion"]:
        return f"its dispersion was {marks['dispersion']}, and this one's is {family.dispersion}"
    means, saved = np.array(marks["means"]), np.array(marks["variances"])
    found = _variances(family, means)
    differing = np.flatnonzero(~np.isclose(found, saved, rtol=1e-5, atol=0))
    if not len(differing):
        return None
    k = differing[np.abs(differing - len(means) // 2).argmin()]
    return f"its variance at a mean of {means[k]:.4g} was {saved[k]:.6g}, and this one's is {found[k]:.6g}"


def restore_family(described: dict[str, Any], given: Family | None) -> Family:
    name, parameters = described["name"], described["parameters"]
    if given is None and not (described["registered"] and name in family_names()):
        raise EdfsemiError(
            f"This fit used the family {name!r}, which a name alone cannot restore here. Install its plug-in, "
            "or pass the object: load(path, family=...)."
        )
    family: Any = get_family(name if given is None else given)
    if family.name != name:
        raise EdfsemiError(f"This fit used the family {name!r}, not {family.name!r}.")
    if parameters.keys() - parameters_of(family).keys():
        raise EdfsemiError(f"This fit's family {name!r} had the parameters {parameters}, which this one lacks.")
    family = dataclasses.replace(family, **parameters) if parameters else family
    if "marks" in described and (difference := _difference(described["marks"], family)):
        raise EdfsemiError(
            f"This fit used another family named {name!r}: {difference}. Pass the one that it was fitted with: "
            "load(path, family=...)."
        )
    return family


def restore_link(described: dict[str, Any], given: Link | None, family: Family) -> Link:
    name = described["name"]
    if given is None and not described["standard"]:
        raise EdfsemiError(f"This fit used your own link {name!r}. Pass the object: load(path, link=...).")
    link = get_link(name if given is None else given, family)
    if link.name != name:
        raise EdfsemiError(f"This fit used the link {name!r}, not {link.name!r}.")
    return link
