"""Finite fields and difference schemes, the parts from which orthogonal arrays are built.

A difference scheme on `s` symbols is a table in which the difference of any two columns holds every
symbol equally often. On two symbols, a square one is a Hadamard matrix.
"""

from functools import cache
from itertools import product

import numpy as np

from bayesrate.quotes.orthogonal.tables import SCHEMES, unpack


def divisors(n: int) -> list[int]:
    """The divisors of `n` above 1, in order."""
    return [d for d in range(2, n + 1) if n % d == 0]


@cache
def prime_power(q: int) -> tuple[int, int] | None:
    """``(p, m)`` if `q` is the m-th power of a prime p."""
    if q < 2:
        return None
    p = divisors(q)[0]
    m = round(np.log(q) / np.log(p))
    return (p, m) if p**m == q else None


@cache
def field(q: int) -> tuple[np.ndarray, np.ndarray]:
    """The addition and multiplication tables of the field with `q` elements.

    An element's digits in base p are a polynomial's coefficients. The modulus is the first one under
    which no two non-zero elements multiply to zero.
    """
    power = prime_power(q)
    assert power is not None
    p, m = power
    places = p ** np.arange(m)
    digits = np.arange(q)[:, None] // places % p
    add = (digits[:, None] + digits) % p @ places
    for modulus in product(range(p), repeat=m):
        shifted, total = digits, np.zeros((q, q, m), int)
        for i in range(m):
            total += digits[:, i, None, None] * shifted
            shifted = (np.pad(shifted[:, :-1], ((0, 0), (1, 0))) + shifted[:, -1:] * modulus) % p
        times = total % p @ places
        if times[1:, 1:].all():
            break
    return add, times


def _paley(n: int) -> np.ndarray | None:
    """A Hadamard matrix of order `n` in zeros and ones, by either of Paley's constructions."""
    for q, remainder in ((n - 1, 3), (n // 2 - 1, 1)):
        if n % 4 == 0 and q % 4 == remainder and prime_power(q):
            add, times = field(q)
            character = np.where(np.isin(np.arange(q), times.diagonal()), 1, -1)
            character[0] = 0
            core = np.pad(character[add[:, add.argmin(axis=1)]], ((1, 0), (1, 0)), constant_values=1)
            core[0, 0] = 0
            if remainder == 3:
                core[1:, 0] = -1
                signs = core + np.eye(n, dtype=int)
            else:
                signs = np.kron(core, [[1, 1], [1, -1]]) + np.kron(np.eye(q + 1), [[1, -1], [-1, -1]])
            return (signs != signs[:, :1]).astype(int)
    return None


def _doubled(p: int) -> np.ndarray:
    """The square scheme of order 2p for an odd prime.

    The difference of two columns is a quadratic in each half. Their leading coefficients are a square
    and a non-square and they share a vertex, so together they take each value twice.
    """
    k = min(set(range(1, p)) - {i * i % p for i in range(p)})
    quarter = pow(4, -1, p)
    x, y = np.indices((p, p))
    lower_left = x * y + (1 - pow(k, -1, p)) * quarter * y * y
    lower_right = k * x * (x + y) + (k - 1) * quarter * y * y
    return np.block([[x * y, x * (x + y)], [lower_left, lower_right]]) % p


_LARGEST = 256  # Wider schemes than this are never needed, and their tables are slow to make.


@cache
def scheme(rows: int, s: int) -> np.ndarray:
    """The widest difference scheme known here with `rows` rows, on a prime power `s` of symbols."""
    found = [np.zeros((rows, 1), int)]
    if rows % s:
        return found[0]
    if prime_power(rows) and rows <= max(_LARGEST, s):
        return field(rows)[1] % s
    if s == 2 and rows <= _LARGEST and (hadamard := _paley(rows)) is not None:
        return hadamard
    if rows == 2 * s and prime_power(s) == (s, 1):
        return _doubled(s)
    if (rows, s) in SCHEMES:
        return unpack(SCHEMES[rows, s])
    for part in divisors(rows)[:-1]:
        a, b = scheme(part, s), scheme(rows // part, s)[:, :_LARGEST]
        b = b[:, : max(1, _LARGEST // a.shape[1])]
        found.append(field(s)[0][a[:, None, :, None], b[None, :, None, :]].reshape(rows, -1))
    return max(found, key=lambda table: table.shape[1])
