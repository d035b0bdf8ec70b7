"""Find families and links by name."""

from functools import cache
from importlib import metadata

from edfsemi.errors import EdfsemiError, nearest_hint, require_choice
from edfsemi.families import builtin
from edfsemi.families.base import Family
from edfsemi.families.links import NAMED_LINKS, Link

_GROUP = "edfsemi.families"
# These need no installed metadata, which is stale in an editable clone and absent from a copied folder.
_BUILT_IN: dict[str, type[Family]] = {
    family.name: family
    for family in (
        builtin.Bernoulli,
        builtin.Binomial,
        builtin.Gamma,
        builtin.Gaussian,
        builtin.InverseGaussian,
        builtin.NegativeBinomial,
        builtin.Poisson,
        builtin.Tweedie,
    )
}


def family_names() -> list[str]:
    """The names of the installed families. No plug-in is imported to list them.

    Examples
    --------
    >>> "poisson" in family_names()
    True
    """
    return sorted({*_BUILT_IN, *metadata.entry_points(group=_GROUP).names})


def get_family(family: str | Family) -> Family:
    """The family registered under a name, with its default parameters. A ``Family`` is returned as it is.

    Examples
    --------
    >>> get_family("tweedie")
    Tweedie(power=1.5, dispersion=None)
    """
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise EdfsemiError(f"family is the class {family.__name__}; pass an instance: {family.__name__}().")
    if not isinstance(family, str):
        raise EdfsemiError(
            f"family must be an edfsemi.Family or one of the names {', '.join(family_names())}; got {family!r}."
        )
    # A plug-in that takes one of our names must not change what that name means.
    return _BUILT_IN[family]() if family in _BUILT_IN else _load(family)


@cache
def _load(name: str) -> Family:
    claims = {point.value: point for point in metadata.entry_points(group=_GROUP, name=name)}
    if not claims:
        known = family_names()
        raise EdfsemiError(f"Unknown family {name!r}.{nearest_hint(name, known)} Known families: {', '.join(known)}.")
    if len(claims) > 1:
        raise EdfsemiError(
            f"Several packages register the family {name!r}: {', '.join(sorted(claims))}. "
            "Uninstall one, or pass the Family object itself."
        )
    (point,) = claims.values()
    try:
        loaded = point.load()
        family = loaded if isinstance(loaded, Family) else loaded()
    except Exception as error:
        raise EdfsemiError(f"The plug-in family {name!r} ({point.value}) failed to load: {error!r}") from error
    if not isinstance(family, Family):
        raise EdfsemiError(f"The plug-in family {name!r} ({point.value}) is not an edfsemi.Family.")
    return family


def get_link(link: str | Link | None, family: str | Family | None = None) -> Link:
    """A link by name. ``None`` is the family's default, and ``"canonical"`` its canonical link.

    Examples
    --------
    >>> get_link("probit").name, get_link(None, "gamma").name
    ('probit', 'log')
    """
    if isinstance(link, Link):
        return link
    if link is not None:
        require_choice("link", link, ["canonical", *NAMED_LINKS])
        if link != "canonical":
            return NAMED_LINKS[link]
    if family is None:
        raise EdfsemiError(f"link={link!r} depends on the family: give that too.")
    family = get_family(family)
    return family.canonical_link if link == "canonical" else get_link(family.default_link, family)


def family_and_link(family: str | Family, link: str | Link | None) -> tuple[Family, str | Link | None]:
    """The two arguments of ``fit``, checked. A link stays a name, since the canonical one awaits the parameters."""
    family = get_family(family)
    get_link(link, family)
    return family, link


def fitting_link(family: Family) -> Link:
    """The link on which a GLM is fitted, whichever one the estimand has."""
    return get_link(None, family)
