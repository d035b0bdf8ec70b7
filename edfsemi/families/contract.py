"""The contract test that the author of a family runs."""

import io
import pickle
from collections.abc import Callable, Iterator
from types import FunctionType

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families.base import Family, Support, gives
from edfsemi.families.links import unbounded_link
from edfsemi.families.registry import family_names, get_family, get_link
from edfsemi.families.trial_fit import recovers, trial_means

_DRAWS = 40_000


def check_family(family: str | Family) -> None:
    """Check that a family's functions agree with each other, and are finite far into the tails.

    Derivatives are compared with numerical ones, whether they are given or derived. A small GLM is fitted
    with means near each end of the range. If the family has a ``sample`` method, its draws are compared with
    the support, the mean and the variance function.

    Parameters
    ----------
    family : str or Family
        A registered name, which also tests the entry point, or the object.

    Raises
    ------
    EdfsemiError
        Listing every part of the contract that is broken.

    Examples
    --------
    >>> check_family("gamma")
    """
    checked = get_family(family)
    faults = []
    if isinstance(family, str) and family in family_names() and checked.name != family:
        faults.append(f"name is {checked.name!r}, but its entry point is {family!r}")
    for check in (_attributes, _calculus, _tails, _deviance, _fits, _draws):
        try:
            with np.errstate(all="ignore"):
                faults.extend(check(checked))
        except EdfsemiError as error:
            faults.append(str(error))
        except Exception as error:
            faults.append(f"checking its {check.__name__.lstrip('_')} raised {error!r}")
    if faults:
        listed = "".join(f"\n- {fault}" for fault in dict.fromkeys(faults))
        raise EdfsemiError(f"{type(checked).__name__} breaks the family contract:{listed}")


def _means(family: Family, reach: float = 2.5, count: int = 12) -> Array:
    return unbounded_link(*family.mean_range).inverse(np.linspace(-reach, reach, count))


def _close(got: Array, wanted: Array) -> bool:
    tolerance = 1e-5 * np.abs(wanted) + 1e-8
    return np.shape(got) == np.shape(wanted) and bool(np.all(np.abs(got - wanted) <= tolerance))


def _attributes(family: Family) -> Iterator[str]:
    if not isinstance(getattr(family, "name", None), str):
        yield "name must be a string"
    if not isinstance(family.support, Support) or not family.support.low < family.support.high:
        yield "support must be a Support with low < high"
    if not np.isfinite(get_link(None, family)(_means(family))).all():
        yield "default_link must be finite at every mean"
    if _sent_to_a_worker(family).name != family.name:
        yield "it must survive pickling, to reach parallel workers"


def _sent_to_a_worker(family: Family) -> Family:
    """A copy by pickle. Workers are sent code by value, so lambdas and local classes pass as they are."""
    code: list[object] = []

    class Sender(pickle.Pickler):
        def persistent_id(self, thing: object) -> int | None:
            if not isinstance(thing, type | FunctionType):
                return None
            code.append(thing)
            return len(code) - 1

    class Receiver(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return code[number]

    Sender(file := io.BytesIO()).dump(family)
    return Receiver(io.BytesIO(file.getvalue())).load()


def _calculus(family: Family) -> Iterator[str]:
    mu = _means(family).reshape(3, 4)
    step = 1e-5 / unbounded_link(*family.mean_range).derivative(mu)

    def change(function: Callable[[Array], Array]) -> Array:
        return function(mu + step) - function(mu - step)

    if not _close(family.mean(family.canonical(mu)), mu):
        yield "mean must be the inverse of canonical"
    if not _close(change(lambda m: family.cumulant(family.canonical(m))) / change(family.canonical), mu):
        yield "mean must be the derivative of cumulant"
    if not _close(family.variance(mu), 2 * step / change(family.canonical)):
        yield "variance must be 1 / canonical'(mu), in the shape of mu"
    if not _close(family.variance_derivative(mu), change(family.variance) / (2 * step)):
        yield "variance_derivative must be the derivative of variance, in the shape of mu"


def _tails(family: Family) -> Iterator[str]:
    mu = _means(family, reach=20)
    theta = family.canonical(mu)
    values = [theta, family.mean(theta), family.variance(mu)]
    # No fit reads a cumulant that the rest is derived from, so that one may overflow.
    if not np.isfinite([*values, family.cumulant(theta)] if gives(family, "canonical") else values).all():
        yield f"its functions must be finite for means from {mu[0]:.3g} to {mu[-1]:.10g}"
    if not np.all(family.variance(mu) > 0):
        yield "variance must be positive at every mean"


def _deviance(family: Family) -> Iterator[str]:
    mu = _means(family)
    candidates = np.array([*family.mean_range, *mu[::4]])
    y = candidates[family.support.contains(candidates)][:, None]
    theta = family.canonical(mu)
    deviance, loss = family.deviance(y, mu), family.cumulant(theta) - y * theta
    if not np.all(deviance > -1e-9) or not _close(np.diff(deviance), 2 * np.diff(loss)):
        yield "deviance must be non-negative, and differ from 2 (cumulant(theta) - y theta) by a term in y alone"


def _fits(family: Family) -> Iterator[str]:
    for side, end in ((-1, "low"), (1, "high")):
        mu = trial_means(family, side)
        where = f"near the {end} end of its range, with means from {mu[0]:.4g} to {mu[-1]:.4g}"
        if not np.isfinite(get_link(None, family)(mu)).all():
            yield f"default_link must be finite {where}"
        if not recovers(family, mu):
            yield f"a small fit must converge to the truth {where}"


def _draws(family: Family) -> Iterator[str]:
    if type(family).sample is Family.sample:
        return
    mu = _means(family, reach=0.7, count=3)
    y = family.sample(np.tile(mu, (_DRAWS, 1)), np.random.default_rng(0))
    if not family.support.contains(y).all():
        yield "sample must draw from the support"
    if np.any(np.abs(y.mean(axis=0) - mu) > 5 * y.std(axis=0) / np.sqrt(_DRAWS)):
        yield "sample must draw outcomes with the mean that it is given"
    pearson = (y - mu) ** 2 / family.variance(mu)
    dispersion = family.dispersion or pearson.mean()
    if np.any(np.abs(pearson.mean(axis=0) - dispersion) > 1e-3 + 6 * pearson.std(axis=0) / np.sqrt(_DRAWS)):
        yield "sample must draw outcomes with variance dispersion * variance(mu)"
