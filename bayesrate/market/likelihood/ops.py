"""The market's kernel as part of a PyTensor graph."""

from collections.abc import Sequence
from typing import Protocol, cast

import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayesrate.families.base import Graph, Tensor
from bayesrate.families.kernels import KernelOp
from bayesrate.market.likelihood.kernel import log_likelihood
from bayesrate.sampling.ops import Gather


class _GraphWithEffects(Graph, Protocol):
    @property
    def effects(self) -> Tensor:
        """Of all the terms, in one vector."""


class QuoteLikelihood(KernelOp):
    kernel = log_likelihood
    ranks = (0, 1, 1)
    differentiable = 2

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        _, by_eta, by_scalars = outputs
        by_data = [disconnected_type() for _ in inputs[self.differentiable :]]
        return [cotangents[0] * by_eta, cotangents[0] * by_scalars, *by_data]


def quote_log_likelihood(graph: Graph) -> Tensor:
    """Of all the quotes, from `Quoted.statistics` and the arrays of `folding.fold`."""
    effects_and_zero = pt.concatenate([cast(_GraphWithEffects, graph).effects, pt.zeros(1)])
    folded = Gather()(effects_and_zero, graph["folds"])
    eta = Gather()(folded, graph["codes"])
    density, _, _ = QuoteLikelihood()(eta, graph.scalars, graph["log_y"], graph["mask"], graph["settings"])
    return density + graph["constant"]
