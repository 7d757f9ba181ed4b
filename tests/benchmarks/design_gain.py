"""Print the table in docs/quote-design.md: designed profiles against random ones."""

import time

import numpy as np

from bayesrate.quotes import design_quotes
from bayesrate.quotes.exchange import d_efficiency

SIZES = (2, 7, 21, 6, 13, 58)
"""The levels of the six factors in the motor study of de Azevedo, Oliveira and Oliveira."""
BUDGETS = (110, 150, 200, 300, 500, 1000)
MARKET_PROFILES = 100_000
"""Random profiles that stand for all of them in the error of prices."""
RANDOM_LISTS = 200


def dummies(codes):
    """An intercept, and a column for each level of a factor but its first."""
    blocks = [np.ones(len(codes))]
    for column, size in zip(codes.T, SIZES, strict=True):
        blocks.append(np.eye(size)[column, 1:])
    return np.column_stack(blocks)


def price_error(codes, market_moments):
    """Root mean square error of least-squares predictions, in residual standard deviations."""
    matrix = dummies(codes)
    return np.sqrt(np.trace(np.linalg.solve(matrix.T @ matrix, market_moments)))


def main():
    rng = np.random.default_rng(0)
    market = dummies(rng.integers(SIZES, size=(MARKET_PROFILES, len(SIZES))))
    market_moments = market.T @ market / len(market)
    factors = {f"f{number}": range(size) for number, size in enumerate(SIZES)}

    for budget in BUDGETS:
        start = time.process_time()
        design = design_quotes(factors, budget=budget, seed=1)
        seconds = time.process_time() - start
        designed_error = price_error(design.profiles[list(factors)].to_numpy(), market_moments)
        random_lists = rng.integers(SIZES, size=(RANDOM_LISTS, budget, len(SIZES)))
        usable = [codes for codes in random_lists if d_efficiency(codes, SIZES) > 0]
        print(
            f"{budget}: {seconds:.1f} s, efficiency {design.efficiency:.3f}, "
            f"error {designed_error:.3f}; random usable {len(usable)}/{RANDOM_LISTS}"
        )
        if usable:
            efficiency = np.median([d_efficiency(codes, SIZES) for codes in usable])
            error = np.median([price_error(codes, market_moments) for codes in usable])
            print(f"  efficiency {efficiency:.3f}, error {error:.3f}")


if __name__ == "__main__":
    main()
