"""Finite fields and difference schemes, the parts from which orthogonal arrays are built.

A difference scheme is a table of symbols in which the difference of any two columns holds every
symbol equally often. On two symbols, a square one is a Hadamard matrix.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from bayesrate.quotes.orthogonal.tables import SCHEMES, unpack

_WIDEST = 256
"""Wider schemes than this are never needed, and their tables are slow to make."""


class Field(NamedTuple):
    """The addition and multiplication tables of a finite field."""

    add: np.ndarray
    times: np.ndarray


def divisors(number: int) -> list[int]:
    """The divisors above 1, in order."""
    return [divisor for divisor in range(2, number + 1) if number % divisor == 0]


@cache
def prime_power(number: int) -> tuple[int, int] | None:
    """The prime and the exponent, if `number` is a power of a prime."""
    if number < 2:
        return None
    prime = divisors(number)[0]
    exponent = round(np.log(number) / np.log(prime))
    if prime**exponent != number:
        return None
    return prime, exponent


@cache
def field(order: int) -> Field:
    """The field with this many elements, which must be a power of a prime.

    An element's digits, with that prime as base, are a polynomial's coefficients. The modulus is the first
    one under which no two non-zero elements multiply to zero.
    """
    factored = prime_power(order)
    assert factored is not None
    prime, degree = factored
    place_values = prime ** np.arange(degree)
    digits = np.arange(order)[:, None] // place_values % prime
    add = (digits[:, None] + digits) % prime @ place_values
    for modulus in product(range(prime), repeat=degree):
        times = _polynomial_products(digits, modulus, prime) @ place_values
        if times[1:, 1:].all():
            break
    return Field(add, times)


def _polynomial_products(digits: np.ndarray, modulus: tuple[int, ...], prime: int) -> np.ndarray:
    """The digits of the product of every two elements, where x ** degree has the digits `modulus`."""
    order, degree = digits.shape
    products = np.zeros((order, order, degree), int)
    shifted = digits  # Every element times x ** place.
    for place in range(degree):
        products += digits[:, place, None, None] * shifted
        moved_up = np.pad(shifted[:, :-1], ((0, 0), (1, 0)))
        overflow = shifted[:, -1:]
        shifted = (moved_up + overflow * modulus) % prime
    return products % prime


@cache
def scheme(rows: int, symbols: int) -> np.ndarray:
    """The widest difference scheme known here with this many rows. `symbols` is a power of a prime."""
    one_column = np.zeros((rows, 1), int)
    if rows % symbols != 0:
        return one_column
    if prime_power(rows) is not None and rows <= max(_WIDEST, symbols):
        return field(rows).times % symbols
    if symbols == 2 and rows <= _WIDEST:
        hadamard = _paley(rows)
        if hadamard is not None:
            return hadamard
    is_prime = prime_power(symbols) == (symbols, 1)
    if rows == 2 * symbols and is_prime:
        return _doubled(symbols)
    if (rows, symbols) in SCHEMES:
        return unpack(SCHEMES[rows, symbols])
    sums = [_kronecker_sum(part, rows // part, symbols) for part in divisors(rows)[:-1]]
    return max([one_column, *sums], key=lambda table: table.shape[1])


def _kronecker_sum(left_rows: int, right_rows: int, symbols: int) -> np.ndarray:
    """Every entry of one scheme added to every entry of another, which is a scheme too."""
    left = scheme(left_rows, symbols)
    right_columns = max(1, _WIDEST // left.shape[1])
    right = scheme(right_rows, symbols)[:, :right_columns]
    sums = field(symbols).add[left[:, None, :, None], right[None, :, None, :]]
    return sums.reshape(left_rows * right_rows, -1)


def _paley(order: int) -> np.ndarray | None:
    """A Hadamard matrix in zeros and ones, if either of Paley's constructions reaches this order."""
    if order % 4 != 0:
        return None
    half = order // 2
    if prime_power(order - 1) is not None:
        core = _bordered_characters(order - 1)
        core[1:, 0] = -1
        signs = core + np.eye(order, dtype=int)
    elif (half - 1) % 4 == 1 and prime_power(half - 1) is not None:
        core = _bordered_characters(half - 1)
        signs = np.kron(core, [[1, 1], [1, -1]]) + np.kron(np.eye(half), [[1, -1], [-1, -1]])
    else:
        return None
    return (signs != signs[:, :1]).astype(int)


def _bordered_characters(order: int) -> np.ndarray:
    """For every two elements of a field, 1 if they differ by a square and -1 if not.

    A row and a column of ones come first, and the whole diagonal is 0.
    """
    add, times = field(order)
    is_square = np.isin(np.arange(order), times.diagonal())
    character = np.where(is_square, 1, -1)
    negative = add.argmin(axis=1)
    differences = add[:, negative]
    bordered = np.pad(character[differences], ((1, 0), (1, 0)), constant_values=1)
    np.fill_diagonal(bordered, 0)
    return bordered


def _doubled(prime: int) -> np.ndarray:
    """The square scheme whose order is twice an odd prime.

    The difference of two columns is a quadratic in each half. Their leading coefficients are a square
    and a non-square and they share a vertex, so together they take each value twice.
    """
    squares = {number * number % prime for number in range(prime)}
    non_square = min(set(range(1, prime)) - squares)
    quarter = pow(4, -1, prime)
    x, y = np.indices((prime, prime))
    upper_left = x * y
    upper_right = x * (x + y)
    lower_left = upper_left + (1 - pow(non_square, -1, prime)) * quarter * y * y
    lower_right = non_square * upper_right + (non_square - 1) * quarter * y * y
    return np.block([[upper_left, upper_right], [lower_left, lower_right]]) % prime
