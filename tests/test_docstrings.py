"""Every public name has a NumPy-style docstring that matches its signature, and every example in one runs."""

import doctest
import inspect
import re
from typing import NoReturn

import pytest
from public_names import CALLED, EVERYTHING, EXPORTED, MODELS, TERMS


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
