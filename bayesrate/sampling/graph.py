"""The PyMC model that is sampled: whitened coordinates, the prior, and the family's compressed likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrate.families.base import Family, Params, Tensor
from bayesrate.plan import MEAN
from bayesrate.sampling.ops import Contract, Gather, Unwhiten

WHITENING = ("scalars", "mixing", "curves", "kinds", "runs", "values", "offset", "shape")


@dataclass(frozen=True)
class _Graph:
    p: Params
    effects: Tensor
    numbers: Mapping[str, Tensor]
    arrays: Mapping[str, Tensor]
    scalars: Tensor

    def __contains__(self, name: str) -> bool:
        return any(key.split(".")[0] == name for key in (*self.numbers, *self.arrays))

    def __getitem__(self, name: str) -> Tensor:
        if f"{name}.{MEAN}" in self.arrays:
            return Gather()(self.effects, self.arrays[f"{name}.{MEAN}"])
        if f"{name}.dot" in self.arrays:
            return pt.sum(self.effects * self.arrays[f"{name}.dot"])
        return self.numbers[name] if name in self.numbers else self.arrays[name]

    def params(self, name: str) -> Params:
        codes = {key: self.arrays[f"{name}.{key}"] for key in self.p if f"{name}.{key}" in self.arrays}
        return {
            **self.p,
            **{key: self.p[key] * pt.exp(Gather()(self.effects, at)) for key, at in codes.items()},
        }

    def exp_sum(self, name: str, k: Tensor = 1.0) -> Tensor:
        parts = (self.arrays[f"{name}.{part}"] for part in ("left", "right", "starts", "columns", "weights"))
        return Contract()(k * self.effects, *parts)[0]


def named_scalars(family: Family) -> dict[str, int]:
    """The position of each scalar that the graph knows by name.

    Elements of a vector, such as ``"loading[3]"``, are read from `graph.scalars` instead, so that one graph
    serves vectors of any length.
    """
    return {scalar.name: i for i, scalar in enumerate(family.scalars()) if not scalar.name.endswith("]")}


def build_model(
    family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]
) -> tuple[pm.Model, dict[str, Any]]:
    """The model and its data containers. No size is fixed, so the graph serves any terms and any table.

    `data` holds the whitening, the family's arrays, and ``"numbers"``: the values of the named `numbers`.
    """
    shared = {name: pytensor.shared(array, name=name, borrow=True) for name, array in data.items()}
    named = {name: shared["numbers"][i] for i, name in enumerate(numbers)}
    symbolic = replace(family, **{name: named[f"family.{name}"] for name in family.constants})
    with pm.Model(model=None) as model:
        z = pm.Flat("whitened", shape=(shared["mixing"].shape[1] + shared["curves"].shape[1],))
        prior, scalars, effects, _ = Unwhiten()(z, *(shared[name] for name in WHITENING))
        p = {name: scalars[i] for name, i in named_scalars(family).items()}
        pm.Potential("prior", prior)
        pm.Potential("likelihood", symbolic.log_likelihood(_Graph(p, effects, named, shared, scalars)))
    return model, shared
