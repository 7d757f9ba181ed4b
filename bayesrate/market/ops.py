"""The market's kernel as a PyTensor Op."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_type

from bayesrate.kernel_op import KernelOp
from bayesrate.market.kernel import log_likelihood
from bayesrate.sampling.ops import Gather


class QuoteLikelihood(KernelOp):
    kernel = log_likelihood
    ranks = (0, 1, 1)
    differentiable = 2

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [*(cotangents[0] * slope for slope in outputs[1:]), *(disconnected_type() for _ in inputs[2:])]


def quote_predictor(graph: Any) -> Any:
    """The predictor of every quote, from the arrays of `folding.fold`."""
    effects = pt.concatenate([graph.effects, pt.zeros(1)])
    return Gather()(Gather()(effects, graph["folds"]), graph["codes"])
