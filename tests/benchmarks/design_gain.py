"""Print the table in docs/quote-design.md: designed profiles against random ones."""

import time

import numpy as np

from bayesrate.quotes import design_quotes
from bayesrate.quotes.exchange import d_efficiency

SIZES = (2, 7, 21, 6, 13, 58)


def dummies(codes):
    return np.column_stack([np.ones(len(codes)), *(np.eye(s)[codes[:, j], 1:] for j, s in enumerate(SIZES))])


def main():
    rng = np.random.default_rng(0)
    market = dummies(rng.integers(SIZES, size=(100_000, len(SIZES))))
    moments = market.T @ market / len(market)

    def error(codes):
        """Root mean square error of least-squares predictions, in residual standard deviations."""
        return np.sqrt(np.trace(np.linalg.solve(dummies(codes).T @ dummies(codes), moments)))

    for budget in (110, 150, 200, 300, 500, 1000):
        start = time.process_time()
        design = design_quotes({f"f{j}": range(s) for j, s in enumerate(SIZES)}, budget=budget, seed=1)
        seconds = time.process_time() - start
        draws = rng.integers(SIZES, size=(200, budget, len(SIZES)))
        usable = [codes for codes in draws if d_efficiency(codes, SIZES) > 0]
        print(
            f"{budget}: {seconds:.1f} s, efficiency {design.efficiency:.3f}, "
            f"error {error(design.profiles.to_numpy()[:, 1:]):.3f}; random usable {len(usable)}/200"
        )
        if usable:
            efficiency = np.median([d_efficiency(codes, SIZES) for codes in usable])
            print(f"  efficiency {efficiency:.3f}, error {np.median([error(codes) for codes in usable]):.3f}")


if __name__ == "__main__":
    main()
