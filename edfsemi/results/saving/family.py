"""A family and a link as plain values, since a file holds no code."""

import dataclasses
from typing import Any

from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, Link, family_names, get_family, get_link
from edfsemi.families.base import CanonicalLink, parameters_of
from edfsemi.families.links import NAMED_LINKS


def describe_link(link: Link) -> dict[str, Any]:
    """Its name, and whether that is enough to make it again."""
    return {"name": link.name, "standard": isinstance(link, CanonicalLink) or link in NAMED_LINKS.values()}


def describe_family(family: Family) -> dict[str, Any]:
    """Its name and parameters, and whether those two are enough to make it again."""
    values = parameters_of(family)
    parameters = {name: v for name, v in values.items() if isinstance(v, bool | int | float | str | None)}
    complete = len(parameters) == len(values) and (dataclasses.is_dataclass(family) or not vars(family))
    try:
        registered = family.name in family_names() and type(get_family(family.name)) is type(family)
    except EdfsemiError:  # a broken plug-in of the same name
        registered = False
    return {"name": family.name, "parameters": parameters, "registered": registered and complete}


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
    return dataclasses.replace(family, **parameters) if parameters else family


def restore_link(described: dict[str, Any], given: Link | None, family: Family) -> Link:
    name = described["name"]
    if given is None and not described["standard"]:
        raise EdfsemiError(f"This fit used your own link {name!r}. Pass the object: load(path, link=...).")
    link = get_link(name if given is None else given, family)
    if link.name != name:
        raise EdfsemiError(f"This fit used the link {name!r}, not {link.name!r}.")
    return link
