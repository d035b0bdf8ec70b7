"""Find families and links by name."""

import re
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from edfsemi.errors import EdfsemiError, nearest_hint, require_choice
from edfsemi.families import builtin
from edfsemi.families.base import Family, require_complete
from edfsemi.families.derived.axis import axis_of
from edfsemi.families.links import NAMED_LINKS, Link, unbounded_link
from edfsemi.families.statsmodels import is_statsmodels_family, is_statsmodels_link, read_family, read_link

_GROUP = "edfsemi.families"
# These need no installed metadata, which is stale in an editable clone and absent from a copied folder.
_BUILT_IN: dict[str, Callable[[], Family]] = {
    family.name: family for family in (getattr(builtin, name) for name in builtin.__all__)
}
# What R, Stata and SAS call them, as ``_plain`` spells it.
_OTHER_NAMES = {
    "bernoulli": ["binary", "logistic"],
    "fractional": ["beta", "quasibinomial", "fractionallogit", "fracreg", "proportion"],
    "gaussian": ["normal", "gauss"],
    "inverse_gaussian": ["igaussian", "invgauss", "invgaussian", "inversenormal", "wald"],
    "negative_binomial": ["negbin", "negbinom", "negbinomial", "nb", "nb2", "nbinom", "nbinom2", "nbinomial", "nbreg"],
    "quasipoisson": ["overdispersedpoisson"],
    "tweedie": ["compoundpoisson"],
    "zero_truncated_poisson": ["ztp", "ztpoisson", "truncatedpoisson", "tpoisson", "pospoisson", "positivepoisson"],
}


def family_names() -> list[str]:
    """The names of the installed families. No plug-in is imported to list them.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "poisson" in family_names()
    True
    """
    return sorted({*_BUILT_IN, *metadata.entry_points(group=_GROUP).names})


def get_family(family: str | Family | Any) -> Family:
    """The family of a name, with its default parameters, or of a statsmodels family, with its own.

    Parameters
    ----------
    family : str, Family or statsmodels family
        In a name, case and punctuation do not count, and the names of other software are known. A `Family` is returned
        as it is.

    Returns
    -------
    Family

    Examples
    --------
    >>> get_family("tweedie")
    Tweedie(power=1.5, dispersion=None)
    >>> get_family("NegBin").name, get_family("inverse.gaussian").name
    ('negative_binomial', 'inverse_gaussian')
    """
    if isinstance(family, Family):
        require_complete(family)
        return family
    if isinstance(family, type) and (issubclass(family, Family) or is_statsmodels_family(family)):
        raise EdfsemiError(f"family is the class {family.__name__}; pass an instance: {family.__name__}().")
    if is_statsmodels_family(family):
        return read_family(family)
    if not isinstance(family, str):
        hint = " For a variance function, pass edfsemi.families.Quasi(function, support=...)." * callable(family)
        raise EdfsemiError(
            f"family must be an edfsemi.Family, a statsmodels family or one of the names {', '.join(family_names())}; "
            f"got {family!r}.{hint}"
        )
    # A plug-in that takes one of our names must not change what that name means.
    return _built_in(family) if family in _BUILT_IN else _load(family)


@cache
def _built_in(name: str) -> Family:
    return _BUILT_IN[name]()


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _registered_name(typed: str) -> str:
    """The name that is meant. A plug-in's own name comes before another name for a built-in family."""
    known = family_names()
    if typed in known:
        return typed
    spellings = {other: name for name, others in _OTHER_NAMES.items() for other in others}
    spellings |= {_plain(name): name for name in [*known, *_BUILT_IN]}
    if _plain(typed) not in spellings:
        hint = nearest_hint(typed, known) or nearest_hint(typed, spellings)
        raise EdfsemiError(f"Unknown family {typed!r}.{hint} Known families: {', '.join(known)}.")
    return spellings[_plain(typed)]


@cache
def _load(typed: str) -> Family:
    name = _registered_name(typed)
    if name in _BUILT_IN:
        return _built_in(name)
    claims = {point.value: point for point in metadata.entry_points(group=_GROUP, name=name)}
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
    require_complete(family)
    return family


def get_link(link: str | Link | Any, family: Any = None) -> Link:
    """A link by name, or from statsmodels.

    Parameters
    ----------
    link : str, Link, statsmodels link or None
        A name such as ``"log"``. None is the family's own, and ``"canonical"`` its canonical link.
    family : Family, optional
        Needed for those two.

    Returns
    -------
    Link

    Examples
    --------
    >>> get_link("probit").name, get_link(None, "gamma").name
    ('probit', 'log')
    """
    if isinstance(link, Link):
        return link
    if is_statsmodels_link(link):
        return read_link(link)
    if link is None and is_statsmodels_family(family) and not isinstance(family, type):
        return read_link(family.link)
    if link is not None:
        require_choice("link", link, ["canonical", *NAMED_LINKS])
        if link != "canonical":
            return NAMED_LINKS[link]
    if family is None:
        raise EdfsemiError(f"link={link!r} depends on the family: give that too.")
    family = get_family(family)
    return family.canonical_link if link == "canonical" else get_link(family.default_link, family)


def family_and_link(family: str | Family | Any, link: str | Link | Any) -> tuple[Family, str | Link | None]:
    """The two arguments of ``fit``, checked. A link stays a name, since the canonical one awaits the parameters."""
    chosen, found = get_family(family), get_link(link, family)
    borrowed = is_statsmodels_link(link) or (link is None and is_statsmodels_family(family))
    return chosen, found if borrowed else link


def fitting_link(family: Family) -> Link:
    """The link on which a GLM is fitted, whichever one the estimand has.

    Every linear predictor must give a mean in the family's range, and every such mean must be reached. That
    is the default link if it does so, and otherwise the identity, or a log or logit moved to the range.
    """
    default, free = get_link(None, family), unbounded_link(*family.mean_range)
    if default == free or default.domain != family.mean_range:
        return free
    with np.errstate(all="ignore"):
        slopes = default.derivative(mu := free.inverse(np.array([-9.0, -1.0, 0.5, 9.0]))) / free.derivative(mu)
        # Links that differ by a factor give the same fit, and a derived one is the slower.
        alike = np.allclose(slopes, slopes[0], rtol=1e-7, atol=0)
        return default if not alike and _is_unbounded(default) else free


def _is_unbounded(link: Link) -> bool:
    """Whether a link runs to infinity at both ends of its domain.

    Towards an end where it is bounded, its steps along the axis shrink geometrically. Elsewhere they grow,
    level off, or shrink ever more slowly, as those of the probit and cloglog links do.
    """
    axis = axis_of(*link.domain)
    mu = axis.inverse(np.outer([-1, 1], [12.0, 15.0, 18.0]))
    first, second = np.diff(np.log(np.abs(link.derivative(mu)) / axis.derivative(mu))).T
    return bool(np.all((second > -1e-3) | ((second > 0.9 * first) & (second > -0.25))))
