"""The PyMC model that is sampled: whitened coordinates, the prior, and the family's compressed likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrate.families.base import Family, Params, Tensor, is_element
from bayesrate.plan import MEAN, log_hold
from bayesrate.sampling.contraction import EXP_SUM, RISK_SUM
from bayesrate.sampling.ops import Contract, ContractRisk, Gather, Unwhiten

WHITENING = ("scalars", "mixing", "curves", "kinds", "runs", "values", "offset", "shape")
"""The names of the data of `kernels.unwhiten`, in the order in which it takes them."""


@dataclass(frozen=True)
class _Graph:
    """The `Graph` that a family reads. `Layout.data` names the arrays of one statistic "name.part".

    A sum over cells has a number added, "name.given". It is zero, unless the cells are taken out of the data and
    summed elsewhere, for many draws at once.
    """

    p: Params
    effects: Tensor
    numbers: Mapping[str, Tensor]
    arrays: Mapping[str, Tensor]
    scalars: Tensor

    def __contains__(self, name: str) -> bool:
        statistics = {key.partition(".")[0] for key in (*self.numbers, *self.arrays)}
        return name in statistics

    def __getitem__(self, name: str) -> Tensor:
        if f"{name}.{MEAN}" in self.arrays:
            return self._predictor(name, MEAN) + self.arrays.get(f"{name}.known", 0.0)
        if f"{name}.dot" in self.arrays:
            return pt.sum(self.effects * self.arrays[f"{name}.dot"]) + self.numbers.get(f"{name}.known", 0.0)
        if name in self.numbers:
            return self.numbers[name]
        return self.arrays[name]

    def _predictor(self, name: str, predictor: str) -> Tensor:
        return Gather()(self.effects, self.arrays[f"{name}.{predictor}"])

    def params(self, name: str) -> Params:
        params = dict(self.p)
        for parameter, value in self.p.items():
            has_terms = f"{name}.{parameter}" in self.arrays
            if has_terms:
                params[parameter] = value * pt.exp(self._predictor(name, parameter))
        return params

    def exp_sum(self, name: str, k: Tensor = 1.0) -> Tensor:
        parts = [self.arrays[f"{name}.{part}"] for part in EXP_SUM]
        effects = self.effects
        if f"{name}.nodes" in self.arrays:
            effects = pt.concatenate([effects, self.arrays[f"{name}.nodes"]])
        return Contract()(k * effects, *parts)[0] + self.numbers[f"{name}.given"]

    def risk_sum(self, name: str) -> Tensor:
        parts = [self.arrays[f"{name}.{part}"] for part in RISK_SUM]
        return ContractRisk()(self.effects, self.p["dispersion"], *parts)[0] + self.numbers[f"{name}.given"]


def named_scalars(family: Family) -> dict[str, int]:
    """The position of each scalar that the graph knows by name.

    Elements of a vector, such as ``"loading[3]"``, are read from `graph.scalars` instead, so that one graph
    serves vectors of any length.
    """
    scalars = enumerate(family.scalars())
    return {scalar.name: position for position, scalar in scalars if not is_element(scalar)}


def build_model(
    family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]
) -> tuple[pm.Model, dict[str, Tensor]]:
    """The model and its data containers. No size is fixed, so the graph serves any terms and any table.

    `data` holds the whitening, the tempering, the family's arrays, and ``"numbers"``: the values of
    the named `numbers`.
    """
    shared = {name: pytensor.shared(array, name=name, borrow=True) for name, array in data.items()}
    named_numbers = {name: shared["numbers"][position] for position, name in enumerate(numbers)}
    constants = {name: named_numbers[f"family.{name}"] for name in family.constants}
    symbolic_family = replace(family, **constants)
    free_scalars = shared["mixing"].shape[1]
    coefficients = shared["curves"].shape[1]
    with pm.Model(model=None) as model:  # With no parent, even inside a user's own model.
        z = pm.Flat("whitened", shape=(free_scalars + coefficients,))
        prior, scalars, effects, _ = Unwhiten()(z, *(shared[name] for name in WHITENING))
        p = {name: scalars[position] for name, position in named_scalars(family).items()}
        graph = _Graph(p, effects, named_numbers, shared, scalars)
        pm.Potential("prior", prior)
        pm.Potential("likelihood", symbolic_family.log_likelihood(graph) / named_numbers["overdispersion"])
        pm.Potential("tilt", pt.sum(effects * shared["tilt"]))
        pm.Potential("hold", log_hold(family, p, shared["hold_centre"], shared["hold_precision"]))
    return model, shared
