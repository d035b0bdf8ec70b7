"""Get a seed and sample weights to every part of a scikit-learn estimator, however it is nested."""

import inspect
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array


def parts(value: Any) -> Iterator[Any]:
    """An estimator and all that it was given: members, steps, splitters, and the candidates of a search."""
    if isinstance(value, dict | list | tuple):
        children = value.values() if isinstance(value, dict) else value
    else:
        yield value
        described = hasattr(value, "get_params") and not isinstance(value, type)
        children = value.get_params(deep=False).values() if described else ()
    for child in children:
        yield from parts(child)


def predicts(part: Any) -> bool:
    """Whether it can predict once it is fitted. An unfitted stack hides the method, which its class still has."""
    owners = (part, type(part))
    return hasattr(part, "fit") and any(hasattr(o, name) for o in owners for name in ("predict", "predict_proba"))


def kind_of(estimator: Any) -> str | None:
    """Such as ``"classifier"`` or ``"regressor"``, if it says."""
    from sklearn.utils import get_tags

    try:
        return get_tags(estimator).estimator_type
    except AttributeError:  # it does not derive from scikit-learn's classes
        return getattr(estimator, "_estimator_type", None)


def fit_copy(estimator: Any, x: Any, y: Array, weights: Array | None, seed: int) -> tuple[Any, bool]:
    """A fitted copy, and whether all of it got the weights."""
    from sklearn import config_context

    def attempt(routed: bool, keyword: str | None) -> Any:
        copy = _seeded_copy(estimator, seed)
        with config_context(enable_metadata_routing=routed), _global_seed(seed):
            if routed:
                _request_weights(copy)
            copy.fit(x, y, **({keyword: weights} if keyword else {}))
        return copy

    if weights is None:
        return attempt(False, None), True
    learners = [part for part in parts(estimator) if _is_learner(part)]
    complete = all(_names_weights(part) for part in learners if not _members(part))
    keyword = _weight_keyword(estimator)
    if not _members(estimator):
        return attempt(False, keyword), keyword is not None
    # Some meta-estimators take weights only through metadata routing, and others only without it.
    ways = [(False, keyword)] * (keyword is not None)
    has_requests = any(hasattr(part, "_metadata_request") for part in parts(estimator))
    ways.insert(0 if has_requests else len(ways), (True, "sample_weight"))
    for way in ways:
        with suppress(TypeError, ValueError, NotImplementedError):  # any other fault comes again just below
            return attempt(*way), complete
    own = "sample_weight" if _names_weights(estimator) else None  # bagging, say, which resamples by them
    return attempt(False, own), False


def _seeded_copy(estimator: Any, seed: int) -> Any:
    from sklearn.base import clone

    copy = clone(estimator, safe=False)
    users = {id(part) for part in parts(estimator)}  # a frozen estimator is its own clone
    for part in parts(copy):
        if id(part) not in users and getattr(part, "random_state", 0) is None:
            part.set_params(random_state=seed) if hasattr(part, "set_params") else setattr(part, "random_state", seed)
    return copy


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, for parts that draw from it, and put it back. Threads would share it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _is_learner(part: Any) -> bool:
    if isinstance(part, type) or not predicts(part):
        return False
    return not hasattr(part, "transform") or kind_of(part) in ("classifier", "regressor")


def _members(estimator: Any) -> list[Any]:
    """The learners inside a meta-estimator, at any depth."""
    return [part for part in parts(estimator) if part is not estimator and _is_learner(part)]


def _names_weights(estimator: Any) -> bool:
    return "sample_weight" in inspect.signature(estimator.fit).parameters


def _weight_keyword(estimator: Any) -> str | None:
    """How to pass sample weights to ``fit`` without routing. A wrapper hands its keywords on to its members."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = _weight_keyword(last) if hasattr(last, "fit") else "sample_weight"  # a search will fill the step
        return inner and f"{name}__{inner}"
    members = _members(estimator)
    if _names_weights(estimator):
        return None if any(hasattr(member, "steps") for member in members) else "sample_weight"
    if members:
        return _weight_keyword(estimator.estimator if hasattr(estimator, "refit") else members[0])
    return "sample_weight" if hasattr(estimator, "regressor") else None  # whose default is least squares


def _request_weights(estimator: Any) -> None:
    """Say, wherever the user has not, that learners and scores take the weights and transformers do not."""
    from sklearn.metrics import get_scorer

    for part in parts(estimator):
        if isinstance(part, type) or not hasattr(part, "get_metadata_routing"):
            continue
        if hasattr(part, "refit") and isinstance(getattr(part, "scoring", None), str):
            part.scoring = get_scorer(part.scoring).set_score_request(sample_weight=True)
        routing = part.get_metadata_routing()
        for method in ("fit", "score"):
            requests = getattr(getattr(routing, method, None), "requests", {})
            if requests.get("sample_weight", False) is None:
                getattr(part, f"set_{method}_request")(sample_weight=_is_learner(part))
