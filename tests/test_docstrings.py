"""Every public docstring is whole numpydoc, and agrees with its signature."""

import inspect
import re

import edfsemi
from edfsemi._docstrings import entries, sections
from edfsemi._docstrings.papers import PAPERS
from edfsemi.results.report.comparison import Comparison
from edfsemi.results.report.overlap import Overlap
from edfsemi.results.report.sensitivity import Sensitivity
from edfsemi.results.report.summary import Summary
from edfsemi.results.report.table import Table
from edfsemi.semiparametric.inference import WaldTest
from tests.pages import ROOT
from tests.test_interface import MODULES

RETURNED = [Comparison, Overlap, Sensitivity, Summary, Table, WaldTest]
NEVER_CALLED = [edfsemi.Fit, edfsemi.SurvivalFit, edfsemi.nuisance.OutcomeLearner, edfsemi.nuisance.TreatmentLearner]


def public_callables():
    named = [getattr(module, name) for module in MODULES for name in module.__all__]
    for thing in filter(callable, named + RETURNED):
        if thing not in NEVER_CALLED and not (inspect.isclass(thing) and issubclass(thing, BaseException)):
            yield thing
        for name, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            method = getattr(member, "__func__", member)
            if inspect.isfunction(method) and (name[0] != "_" or name == "__call__"):
                yield method


def faults(thing):
    parts, signature = sections(inspect.getdoc(thing)), inspect.signature(thing)
    names = {name for name in signature.parameters if name[0] != "_"} - {"self", "cls"}
    listed = entries(parts.get("Parameters", ""))
    if inspect.isclass(thing):
        listed |= {name: entry for name, entry in entries(parts.get("Attributes", "")).items() if name in names}
    elif (signature.return_annotation is not None) != ("Returns" in parts):
        yield "Returns disagrees with the annotation"
    if not parts[""]:
        yield "there is no summary"
    yield from (f"{name} is left out" for name in names - set(listed))
    yield from (f"{name} is no parameter" for name in set(listed) - names)
    yield from (f"{name} is not explained" for name, entry in listed.items() if "\n" not in entry)
    for name in names & set(listed):
        choices, default = re.match(r".* : \{(.*)\}\n", listed[name]), signature.parameters[name].default
        if choices and isinstance(default, str) and f'"{default}"' not in choices[1]:
            yield f"the default of {name} is not among its choices"


def test_every_public_docstring_agrees_with_its_signature():
    assert not {thing.__qualname__: found for thing in public_callables() if (found := sorted(faults(thing)))}


def test_the_manual_cites_each_paper_as_the_docstrings_do():
    page = (ROOT / "docs" / "references.md").read_text(encoding="utf-8")
    assert not [name for name, citation in PAPERS.items() if citation not in page]
