"""The compound Poisson-gamma distribution for PyMC models."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.basic import gamma, poisson
from pytensor.tensor.random.utils import normalize_size_param
from pytensor.tensor.variable import TensorConstant, TensorVariable

from bayesrate.errors import SpecError, listing
from bayesrate.families.tweedie.ops import log_normaliser


class TweedieRV(SymbolicRandomVariable):
    """A Poisson number of claims, then their gamma total."""

    name = "tweedie"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("Tweedie", "\\operatorname{Tweedie}")

    @classmethod
    def rv_op(cls, mu: Any, phi: Any, p: Any, *, size: Any = None, rng: Any = None) -> TensorVariable:
        mu, phi, p = pt.as_tensor(mu), pt.as_tensor(phi), pt.as_tensor(p)
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(mu, phi, p, ndims_params=cls.ndims_params)
        rate = mu ** (2 - p) / (phi * (2 - p))
        next_rng, claims = poisson(rate, size=size, rng=rng, return_next_rng=True)
        shape, scale = pt.maximum(claims, 1) * (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)
        next_rng, total = gamma(shape, scale=scale, size=size, rng=next_rng, return_next_rng=True)
        # A small shape can underflow, and a total of zero would then read as no claim.
        draws = pt.where(claims > 0, pt.maximum(total, np.finfo(float).tiny), 0.0)
        return cls(inputs=[rng, size, mu, phi, p], outputs=[next_rng, draws])(rng, size, mu, phi, p)


class TweedieDistribution(Continuous):
    """The Tweedie distribution with ``1 < p < 2``: the total of a Poisson number of gamma claims.

    The density is exact, and has gradients in all three parameters. Because of its mass at zero, use
    it for observed values and forward draws: a sampler cannot explore it as an unobserved variable.

    Parameters
    ----------
    mu
        The mean, above 0.
    phi
        The dispersion, above 0: the variance is ``phi * mu**p``. For a loss per unit of exposure,
        divide it by the exposure.
    p
        The power, strictly between 1 and 2.

    Examples
    --------
    >>> with pm.Model():
    ...     mu, phi, p = pm.LogNormal("mu"), pm.LogNormal("phi"), pm.Uniform("p", 1, 2)
    ...     br.TweedieDistribution("y", mu=mu, phi=phi / exposure, p=p, observed=amount / exposure)
    """

    rv_type = TweedieRV
    rv_op = TweedieRV.rv_op

    @classmethod
    def dist(cls, mu: Any, phi: Any, p: Any, **kwargs: Any) -> TensorVariable:
        """The distribution outside a model, for `pm.draw` and `pm.logp`."""
        parameters = []
        for name, given, low, high in ("mu", mu, 0, np.inf), ("phi", phi, 0, np.inf), ("p", p, 1, 2):
            value = pt.as_tensor_variable(given)
            if isinstance(value, TensorConstant):
                wrong = value.data[~((value.data > low) & (value.data < high))].tolist()
                if wrong:
                    raise SpecError(
                        f"{name} must lie strictly between {low} and {high}: got {listing(wrong)}."
                    )
            parameters.append(value.astype("float64"))
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, phi: Any, p: Any) -> TensorVariable:
        mean = pt.broadcast_arrays(mu, phi, p)[0]
        return mean if rv_size_is_none(size) else pt.full(size, mean)

    def logp(value: Any, mu: Any, phi: Any, p: Any) -> TensorVariable:
        exponent = (value * mu ** (1 - p) / (1 - p) - mu ** (2 - p) / (2 - p)) / phi
        density = pt.where((value < 0) | pt.isinf(value), -np.inf, log_normaliser(value, phi, p) + exponent)
        return check_parameters(density, mu > 0, phi > 0, p > 1, p < 2, msg="mu > 0, phi > 0, 1 < p < 2")
