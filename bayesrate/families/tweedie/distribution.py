"""The compound Poisson-gamma distribution for PyMC models."""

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
from bayesrate.families.base import Tensor, Value
from bayesrate.families.tweedie.density import LEAST_LOSS, poisson_gamma
from bayesrate.families.tweedie.ops import log_normaliser


class TweedieRV(SymbolicRandomVariable):
    """A Poisson number of claims, then their gamma total."""

    name = "tweedie"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("Tweedie", "\\operatorname{Tweedie}")

    @classmethod
    def rv_op(
        cls, mu: Value, phi: Value, p: Value, *, size: Value = None, rng: Tensor = None
    ) -> TensorVariable:
        mu = pt.as_tensor(mu)
        phi = pt.as_tensor(phi)
        p = pt.as_tensor(p)
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(mu, phi, p, ndims_params=cls.ndims_params)
        parts = poisson_gamma(mu, phi, p)
        next_rng, claims = poisson(parts.mean_claims, size=size, rng=rng, return_next_rng=True)
        shape = pt.maximum(claims, 1) * (2 - p) / (p - 1)  # A gamma's shape must be positive.
        next_rng, total = gamma(shape, scale=parts.scale, size=size, rng=next_rng, return_next_rng=True)
        draws = pt.where(claims > 0, pt.maximum(total, LEAST_LOSS), 0.0)
        inputs = [rng, size, mu, phi, p]
        return cls(inputs=inputs, outputs=[next_rng, draws])(*inputs)


class TweedieDistribution(Continuous):
    """The Tweedie distribution for PyMC models: the total of a Poisson number of gamma claims.

    The density is exact, and has gradients in all three parameters. Because of its mass at zero, use
    it for observed values and forward draws: a sampler cannot explore it as an unobserved variable.
    The parameters may be numbers, arrays or PyMC variables, and they broadcast against each other.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    mu : float, array or tensor
        The mean, above 0, in the units of the observed values.
    phi : float, array or tensor
        The dispersion, above 0: the variance is ``phi * mu**p``. For a loss per unit of exposure,
        divide it by the exposure.
    p : float, array or tensor
        The power, strictly between 1 and 2.
    **kwargs : dict
        What every PyMC distribution takes, such as `observed`, `shape` and `dims`.

    Raises
    ------
    SpecError
        If a parameter that is given as a number or an array is out of its range.

    Notes
    -----
    The number of claims has mean ``mu**(2 - p) / (phi * (2 - p))``, and each claim has the gamma shape
    ``(2 - p) / (p - 1)``. There is no gradient in the observed value, and no second derivative in `phi` or `p`.

    Examples
    --------
    >>> import bayesrate as br
    >>> import numpy as np
    >>> import pymc as pm
    >>> amount = np.array([0.0, 0.0, 350.0, 1200.0])
    >>> exposure = np.array([1.0, 0.5, 1.0, 2.0])
    >>> with pm.Model() as model:
    ...     mu = pm.LogNormal("mu", np.log(300), 1)
    ...     phi = pm.LogNormal("phi", np.log(50), 1)
    ...     p = pm.Uniform("p", 1, 2)
    ...     y = br.TweedieDistribution("y", mu=mu, phi=phi / exposure, p=p, observed=amount / exposure)
    >>> model.observed_RVs
    [y]
    """

    rv_type = TweedieRV
    rv_op = TweedieRV.rv_op

    @classmethod
    def dist(cls, mu: Value, phi: Value, p: Value, **kwargs: object) -> TensorVariable:
        """The distribution outside a model, for `pm.draw` and `pm.logp`.

        Parameters
        ----------
        mu : float, array or tensor
            The mean, above 0.
        phi : float, array or tensor
            The dispersion, above 0: the variance is ``phi * mu**p``.
        p : float, array or tensor
            The power, strictly between 1 and 2.
        **kwargs : dict
            What the `dist` of every PyMC distribution takes, such as `shape`.

        Returns
        -------
        TensorVariable
            A random variable with no name. Unless `shape` or `size` is given, it has the shape to which
            the parameters broadcast.

        Raises
        ------
        SpecError
            If a parameter that is given as a number or an array is out of its range.

        Examples
        --------
        The probability of no loss, when half a claim is expected:

        >>> import bayesrate as br
        >>> import pymc as pm
        >>> loss = br.TweedieDistribution.dist(mu=100, phi=40, p=1.5)
        >>> chance = pm.math.exp(pm.logp(loss, 0))
        >>> round(float(chance.eval(mode="FAST_COMPILE")), 3)
        0.607
        """
        parameters = [_between("mu", mu, 0, np.inf), _between("phi", phi, 0, np.inf), _between("p", p, 1, 2)]
        return super().dist(parameters, **kwargs)

    # PyMC calls these two as plain functions, with no instance.

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, phi: Tensor, p: Tensor) -> TensorVariable:
        """The mean, at the variable's full shape."""
        mean = pt.broadcast_arrays(mu, phi, p)[0]
        return mean if rv_size_is_none(size) else pt.full(size, mean)

    def logp(value: Tensor, mu: Tensor, phi: Tensor, p: Tensor) -> TensorVariable:
        """The log density of a positive value, and the log probability of a zero."""
        exponent = (value * mu ** (1 - p) / (1 - p) - mu ** (2 - p) / (2 - p)) / phi
        is_impossible = (value < 0) | pt.isinf(value)
        density = pt.where(is_impossible, -np.inf, log_normaliser(value, phi, p) + exponent)
        return check_parameters(density, mu > 0, phi > 0, p > 1, p < 2, msg="mu > 0, phi > 0, 1 < p < 2")


def _between(name: str, given: Value, low: float, high: float) -> TensorVariable:
    """A parameter as a tensor of doubles. A constant is checked now, and any other by `logp`."""
    value = pt.as_tensor_variable(given)
    if isinstance(value, TensorConstant):
        is_inside = (value.data > low) & (value.data < high)
        wrong = value.data[~is_inside].tolist()
        if wrong:
            raise SpecError(f"{name} must lie strictly between {low} and {high}: got {listing(wrong)}.")
    return value.astype("float64")
