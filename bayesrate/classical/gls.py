"""Feasible generalised least squares for equations whose errors are correlated within a profile."""

from collections.abc import Sequence

import numpy as np

from bayesrate.classical.design import dependent
from bayesrate.errors import DataError, listing

_MOST_STEPS = 5_000
_TOLERANCE = 1e-10


def _precisions(covariance: np.ndarray, both: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """For each pattern of companies, the inverse of their covariance, with zeros for those absent."""
    if (tied := dependent(covariance)).any():
        raise DataError(
            f"The residuals of {listing(np.array(names)[tied], quote=True)} determine one "
            "another, so their covariance has no inverse. They share too few profiles for so many companies "
            "and terms, or one tariff copies another. Use fewer companies or terms, or a Market model."
        )
    return np.linalg.inv(np.where(both, covariance, np.eye(len(covariance)))) * both


def _require_overlap(seen: np.ndarray, names: Sequence[str]) -> None:
    shared = seen.T.astype(float) @ seen
    pairs = [f"{names[i]!r} and {names[j]!r}" for i, j in np.argwhere(np.triu(shared < 3, 1))]
    if pairs:
        raise DataError(
            f"Some companies share fewer than 3 profiles, too few for a correlation: {listing(pairs, 3)}. "
            "Check the profile columns, or use a Market model."
        )


def feasible_gls(
    matrices: Sequence[np.ndarray],
    responses: Sequence[np.ndarray],
    profiles: Sequence[np.ndarray],
    names: Sequence[str],
    *,
    iterate: bool,
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each equation's coefficients, all their standard errors in one array, and the residual covariance.

    The covariance is updated by an EM step, which is the plain mean of residual products when every company
    has every profile. Without `iterate` the residuals stay those of ordinary least squares.
    """
    from scipy.linalg import block_diag

    count, size = len(names), 1 + max(int(rows.max()) for rows in profiles)
    owner = np.repeat(np.arange(count), [matrix.shape[1] for matrix in matrices])
    member = owner[:, None] == np.arange(count)
    # Work on orthonormal columns and residuals of size 1, so that no unit of measure affects the solves.
    x, y, seen = np.zeros((size, len(owner))), np.zeros((size, count)), np.zeros((size, count), dtype=bool)
    spread, starts, to_units = np.empty(count), [], []
    for i, (matrix, response, rows) in enumerate(zip(matrices, responses, profiles, strict=True)):
        q, r = np.linalg.qr(matrix)
        residual = response - q @ (q.T @ response)
        spread[i] = np.sqrt(np.mean(residual**2))
        if spread[i] <= 1e-12 * np.abs(response).max():
            raise DataError(
                f"The terms fit company {names[i]!r} exactly, so it has no residuals to correlate. "
                "Leave it out; least squares gives its tariff."
            )
        x[np.ix_(rows, owner == i)], y[rows, i], seen[rows, i] = q, residual / spread[i], True
        starts.append(np.linalg.solve(r, q.T @ response))
        to_units.append(spread[i] * np.linalg.inv(r))
    _require_overlap(seen, names)
    patterns, pattern = np.unique(seen, axis=0, return_inverse=True)
    both = patterns[:, :, None] & patterns[:, None, :]

    def gls(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        information = np.vstack([x[:, owner == i].T @ (x * precision[:, i, owner]) for i in range(count)])
        score = (x * np.einsum("tij,tj->ti", precision, y)[:, owner]).sum(axis=0)
        return np.linalg.solve(information, score), information

    covariance, residuals = np.eye(count), y
    precision = _precisions(covariance, both, names)[pattern]
    for _ in range(_MOST_STEPS):
        completed = np.einsum("tij,tj->ti", precision, residuals) @ covariance
        unknown = covariance - covariance @ precision.mean(axis=0) @ covariance
        previous, covariance = covariance, completed.T @ completed / size + (unknown + unknown.T) / 2
        precision = _precisions(covariance, both, names)[pattern]
        # Measured against the covariance itself, a slide towards a singular matrix never looks converged.
        change = np.abs(np.linalg.eigvals(np.linalg.solve(covariance, previous - covariance))).max()
        if change < _TOLERANCE * max(1.0, 1e-4 * np.linalg.cond(covariance)):
            break
        if iterate:
            residuals = y - (x * gls(precision)[0]) @ member
    else:
        raise DataError(
            f"The residual covariance did not converge in {_MOST_STEPS:,} steps. The companies may share too "
            f"few profiles. Use {'iterate=False, ' if iterate else ''}fewer companies, or a Market model."
        )

    shift, information = gls(precision)
    units = block_diag(*to_units)
    estimates = np.concatenate(starts) + units @ shift
    errors = np.sqrt(np.diag(units @ np.linalg.solve(information, units.T)))
    return [estimates[owner == i] for i in range(count)], errors, covariance * np.outer(spread, spread)
