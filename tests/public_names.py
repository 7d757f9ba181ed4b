"""Everything that users may call, by the name that they know it under."""

import inspect
from functools import cached_property
from types import FunctionType

import pandas as pd

import bayesrate as br
from bayesrate.combine import Combined
from bayesrate.indication import Indication
from bayesrate.market.plots import MarketPlots
from bayesrate.models.base import Model
from bayesrate.models.found import Search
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
    found = ours | {
        br.Fit,
        br.MarketFit,
        br.Tariff,
        Combined,
        Diagnostics,
        Indication,
        Plots,
        MarketPlots,
        Search,
        proposal,
    }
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
        for name in sorted(set(dir(kind)) - set(dir(pd.DataFrame) if issubclass(kind, pd.DataFrame) else ())):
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
