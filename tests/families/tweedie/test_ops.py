import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import vectorize_graph

from bayesrate.errors import SpecError
from bayesrate.families.tweedie import ops
from bayesrate.families.tweedie.density import logpdf, prepare

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")


@pytest.fixture(scope="module")
def elementwise():
    inputs = pt.dvectors("y", "dispersion", "power")
    value = ops.log_normaliser(*inputs)
    function = pytensor.function(inputs, [value, *pytensor.grad(value.sum(), inputs[1:])])
    return lambda *arguments: np.array(function(*map(np.array, np.broadcast_arrays(*arguments))))


@pytest.fixture(scope="module")
def summed():
    inputs = [*pt.dvectors("log_y", "log_weight", "count"), *pt.dscalars("dispersion", "power")]
    value = ops.summed_log_normaliser(*inputs)
    return pytensor.function(inputs, [value, *pytensor.grad(value, inputs[3:])])


@pytest.fixture(scope="module")
def portfolio():
    rng = np.random.default_rng(1)
    weight = np.append(rng.uniform(0.01, 1, 3000), np.ones(2000))
    return rng.lognormal(2, 1.5, weight.size).round(1) / weight, weight


@pytest.mark.parametrize("power", [1.02, 1.3, 1.7, 1.98])
def test_value_completes_the_density_and_gradients_match_differences(elementwise, power):
    y, claims = np.array(list(itertools.product([0, 0.01, 1, 7], [0.001, 0.4, 6, 128, 1e4, 1e7]))).T
    dispersion = 1 / (claims * (2 - power))
    value, by_dispersion, by_power = elementwise(y, dispersion, power)
    exponent = (y / (1 - power) - 1 / (2 - power)) / dispersion
    assert_allclose(value, logpdf(y, 1, dispersion, power) - exponent, rtol=1e-11, atol=1e-11)
    h = 1e-6
    up, down = (elementwise(y, dispersion * (1 + step), power)[0] for step in (h, -h))
    assert_allclose(by_dispersion, (up - down) / (2 * h * dispersion), rtol=1e-6)
    up, down = (elementwise(y, dispersion, power + step)[0] for step in (h, -h))
    assert_allclose(by_power, (up - down) / (2 * h), rtol=1e-6)


@pytest.mark.parametrize("power", [1.001, 1.05, 1.3, 1.5, 1.7, 1.9, 1.999])
@pytest.mark.parametrize("dispersion", [1e-4, 0.1, 5, 3000])
@pytest.mark.parametrize("rows", [0, 7, 5000])
def test_summed_equals_the_sum_of_elements(elementwise, summed, portfolio, rows, dispersion, power):
    y, weight = (values[:rows] for values in portfolio)
    parts = elementwise(y, dispersion / weight, power)
    parts[1] /= weight
    error = np.abs(summed(*prepare(y, weight), dispersion, power) - parts.sum(axis=1))
    assert (error <= 1e-12 * np.abs(parts).sum(axis=1)).all()


def test_summed_is_exact_row_by_row_in_any_order(elementwise, summed, portfolio):
    log_y, log_weight, _ = prepare(*portfolio)
    rng = np.random.default_rng(2)
    for order in np.arange(log_y.size), rng.permutation(log_y.size):
        for row in rng.choice(order, 50):
            value = summed(log_y[order], log_weight[order], 1.0 * (order == row), 4.0, 1.6)[0]
            expected = elementwise(np.exp(log_y[[row]]), 4 / np.exp(log_weight[row]), 1.6)[0, 0]
            assert value == pytest.approx(expected, abs=1e-12)


def test_wild_arguments_give_nan(elementwise, summed, portfolio):
    log_y, log_weight, count = prepare(*portfolio)
    wild = [(d, 1.5) for d in (np.nan, np.inf, 0.0, -1.0, 1e-300)] + [(1.0, p) for p in (np.nan, 1.0, 2.0)]
    for dispersion, power in wild:
        assert np.isnan(summed(log_y, log_weight, count, dispersion, power)).all()
        assert np.isnan(elementwise([1.0], dispersion, power)).all()
    for bad in np.nan, np.inf, -np.inf:
        assert np.isnan(summed(np.append(log_y[1:], bad), log_weight, count, 1.0, 1.5)).all()
    assert np.isnan(summed(log_y, log_weight[1:], count, 1.0, 1.5)).all()


def test_broadcasting_and_read_only_data_without_compiling_the_graph():
    y = np.array([0.0, 0.5, 4.0])
    data = prepare(y, 1)
    for values in data:
        values.flags.writeable = False
    power = pt.dscalar()
    table = ops.log_normaliser(y, np.array([[1.0], [3.0]]), power)
    total = sum(ops.summed_log_normaliser(*data, dispersion, power) for dispersion in (1, 3))
    outputs = [table, total, pytensor.grad(table.sum(), power), pytensor.grad(total, power)]
    table, total, *slopes = pytensor.function([power], outputs, mode=pytensor.Mode("py", None))(1.4)
    assert table.shape == (2, 3)
    assert_allclose([table.sum(), slopes[0]], [total, slopes[1]], rtol=1e-12)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_summed_can_be_vectorised_over_its_scalars(summed, mode):
    data = prepare([0.5, 4.0], 1)
    power, powers = pt.dscalar(), pt.dvector()
    values = vectorize_graph(ops.summed_log_normaliser(*data, 2.0, power), {power: powers})
    function = pytensor.function([powers], [values, pytensor.grad(values.sum(), powers)], mode=mode)
    singly = np.array([summed(*data, 2.0, each) for each in (1.4, 1.6)])
    assert_allclose(function([1.4, 1.6]), singly[:, [0, 2]].T, rtol=1e-12)


def test_missing_derivatives_and_wrong_shapes_raise():
    y, power = pt.dscalars("y", "power")
    value = ops.log_normaliser(y, 1.0, power)
    with pytest.raises(NullTypeGradError):
        pytensor.grad(value, y)
    with pytest.raises(NullTypeGradError):
        pytensor.grad(pytensor.grad(value, power), power)
    with pytest.raises(SpecError, match="dimensions"):
        ops.summed_log_normaliser(*prepare([1, 2], 1), np.ones(2), 1.5)
