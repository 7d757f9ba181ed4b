"""Every public name has a NumPy-style docstring that matches its signature, and every example in one runs."""

import doctest
import inspect
import re
from functools import cached_property
from types import FunctionType
from typing import NoReturn

import pytest

import bayesrate as br
from bayesrate.combine import Combined
from bayesrate.market.plots import MarketPlots
from bayesrate.models.base import Model
from bayesrate.output.plots import Plots
from bayesrate.results.result import Diagnostics
from bayesrate.terms.base import Term

EXPORTED = {name: getattr(br, name) for name in [*br.__all__, "TweedieDistribution"]}
for module in (EXPORTED.pop("classical"), EXPORTED.pop("datasets")):
    EXPORTED |= {
        f"{module.__name__.removeprefix('bayesrate.')}.{n}": getattr(module, n) for n in module.__all__
    }


def returned_classes():
    """The classes that users are handed and never make."""
    functions = [thing for thing in EXPORTED.values() if inspect.isfunction(thing)]
    named = [inspect.signature(function, eval_str=True).return_annotation for function in functions]
    ours = {kind for kind in named if inspect.isclass(kind) and kind.__module__.startswith("bayesrate.")}
    proposal = inspect.signature(br.MarketFit.next_quotes).return_annotation
    found = ours | {br.Fit, br.MarketFit, Combined, Diagnostics, Plots, MarketPlots, proposal}
    return {kind.__name__: kind for kind in sorted(found, key=lambda kind: kind.__name__)}


RETURNED = returned_classes()
MODELS = {name: kind for name, kind in EXPORTED.items() if inspect.isclass(kind) and issubclass(kind, Model)}
TERMS = {name: kind for name, kind in EXPORTED.items() if inspect.isclass(kind) and issubclass(kind, Term)}
ERRORS = {
    name: kind for name, kind in EXPORTED.items() if inspect.isclass(kind) and issubclass(kind, Exception)
}


def members(kinds):
    """The public methods and properties of the classes, each once, under the first class that has it."""
    found = {}
    for owner, kind in (RETURNED | MODELS).items():
        for name in dir(kind):
            member = inspect.getattr_static(kind, name)
            if not name.startswith("_") and isinstance(member, kinds) and member not in found.values():
                found[f"{owner}.{name}"] = member
    return found


# A method that only refuses, such as a market's credibility, is a private function under a public name.
METHODS = {name: f for name, f in members(FunctionType).items() if not f.__name__.startswith("_")}
PROPERTIES = members((property, cached_property))
CALLED = {
    name: thing
    for name, thing in EXPORTED.items()
    if name not in RETURNED | ERRORS and thing is not br.TweedieDistribution
}
CALLED |= METHODS | {"TweedieDistribution.dist": br.TweedieDistribution.dist}
EVERYTHING = EXPORTED | RETURNED | CALLED | PROPERTIES


def sections(thing):
    """The text under each underlined heading."""
    _, *pieces = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def documented_arguments(thing):
    """The type line of each entry under Parameters that has a description."""
    text = sections(thing).get("Parameters", "")
    return dict(re.findall(r"^\*{0,2}(\w+) : (.+)\n {4}\S", text, flags=re.MULTILINE))


@pytest.mark.parametrize("name", EVERYTHING)
def test_a_summary_line_comes_first(name):
    summary, *rest = inspect.cleandoc(EVERYTHING[name].__doc__ or "").split("\n")
    assert summary.endswith(".") and rest[:1] in ([], [""])


@pytest.mark.parametrize("name", CALLED)
def test_parameters_match_the_signature(name):
    arguments = dict(inspect.signature(CALLED[name]).parameters)
    arguments.pop("self", None)
    documented = documented_arguments(CALLED[name])
    assert sorted(documented) == sorted(arguments)
    for argument in arguments.values():
        stated = documented[argument.name]
        if argument.default is inspect.Parameter.empty:
            assert not re.search("default|optional", stated), argument.name
        elif argument.default in (None, (), {}):
            assert stated.endswith(", optional"), argument.name
        else:
            default = repr(argument.default).replace("'", '"')
            assert stated.endswith(f", default {default}"), argument.name


@pytest.mark.parametrize("name", [name for name, thing in CALLED.items() if not inspect.isclass(thing)])
def test_what_is_returned_is_described(name):
    returns = inspect.signature(CALLED[name]).return_annotation
    is_described = bool(re.match(r"\S.*\n {4}\S", sections(CALLED[name]).get("Returns", "")))
    assert is_described == (returns is not None and returns is not NoReturn)


@pytest.mark.parametrize("name", MODELS | TERMS)
def test_models_and_terms_have_an_example(name):
    assert f"br.{name}(" in sections(EXPORTED[name]).get("Examples", "")


@pytest.mark.slow
@pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")
@pytest.mark.parametrize(
    "name", [name for name, thing in EVERYTHING.items() if ">>>" in (thing.__doc__ or "")]
)
def test_examples_run_and_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(EVERYTHING[name].__doc__, {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(examples).failed == 0
