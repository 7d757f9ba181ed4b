"""Feasible generalised least squares for equations, one a company, whose errors are correlated within a profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrate.classical.design import dependent_columns
from bayesrate.errors import DataError, listing

_MOST_STEPS = 5_000
_TOLERANCE = 1e-10
"""The search ends when a step changes the covariance by less than this share of itself."""
_LOOSENING = 1e-4
"""Rounding error grows with the covariance's condition number. Beyond 10,000, the tolerance grows with it."""
_EXACT_FIT = 1e-12
"""Residuals no larger than this share of the largest response are rounding error."""
_FEWEST_SHARED = 3
"""Profiles that two companies need in common. Any two points have a correlation of 1 or -1."""
_PAIRS_SHOWN = 3


@dataclass(frozen=True, eq=False)
class CompanyRows:
    """One company's regression: for each of its rows, the explanatory values, response and profile number."""

    name: str
    matrix: np.ndarray
    response: np.ndarray
    profiles: np.ndarray


@dataclass(frozen=True, eq=False)
class GlsEstimate:
    coefficients: list[np.ndarray]
    """For each company."""
    standard_errors: np.ndarray
    """Of all the coefficients, one company after another."""
    covariance: np.ndarray
    """Of one profile's residuals."""


def feasible_gls(companies: Sequence[CompanyRows], *, iterate: bool) -> GlsEstimate:
    """Estimate the residual covariance, and with it the coefficients.

    The covariance is updated by an EM step, which is the plain mean of residual products when every company
    has every profile. Without `iterate` the residuals stay those of ordinary least squares.
    """
    from scipy.linalg import block_diag

    ordinary = [_ordinary_least_squares(company) for company in companies]
    system = _System(companies, ordinary)
    covariance = _residual_covariance(system, iterate=iterate)
    correction, information = system.solve(system.precisions(covariance))

    to_units = block_diag(*(fit.to_units for fit in ordinary))
    coefficients = np.concatenate([fit.coefficients for fit in ordinary]) + to_units @ correction
    variances = np.diag(to_units @ np.linalg.solve(information, to_units.T))
    residual_sd = np.array([fit.residual_sd for fit in ordinary])
    return GlsEstimate(
        coefficients=[coefficients[columns] for columns in system.is_own_column.T],
        standard_errors=np.sqrt(variances),
        covariance=covariance * np.outer(residual_sd, residual_sd),
    )


@dataclass(frozen=True, eq=False)
class _OrdinaryFit:
    """One company by ordinary least squares."""

    coefficients: np.ndarray
    residuals: np.ndarray
    residual_sd: float
    basis: np.ndarray
    """Orthonormal columns that span the company's own."""
    to_units: np.ndarray
    """Takes coefficients of the basis, for residuals of size 1, to those of the company's own columns."""


def _ordinary_least_squares(company: CompanyRows) -> _OrdinaryFit:
    basis, triangle = np.linalg.qr(company.matrix)
    projection = basis.T @ company.response
    residuals = company.response - basis @ projection
    residual_sd = float(np.sqrt(np.mean(residuals**2)))
    if residual_sd <= _EXACT_FIT * np.abs(company.response).max():
        raise DataError(
            f"The terms fit company {company.name!r} exactly, so it has no residuals to correlate. "
            "Leave it out; least squares gives its tariff."
        )
    return _OrdinaryFit(
        coefficients=np.linalg.solve(triangle, projection),
        residuals=residuals,
        residual_sd=residual_sd,
        basis=basis,
        to_units=residual_sd * np.linalg.inv(triangle),
    )


class _System:
    """All the equations side by side, with one row a profile and zeros where a company has no quote.

    `x` holds their orthonormal columns, and `y` their ordinary residuals scaled to size 1, so that no unit of
    measure affects the solves.
    """

    def __init__(self, companies: Sequence[CompanyRows], ordinary: Sequence[_OrdinaryFit]) -> None:
        self.names = [company.name for company in companies]
        positions = np.arange(len(companies))
        self.company_of_column = np.repeat(positions, [company.matrix.shape[1] for company in companies])
        self.is_own_column = self.company_of_column[:, None] == positions

        profile_count = 1 + max(int(company.profiles.max()) for company in companies)
        self.x = np.zeros((profile_count, len(self.company_of_column)))
        self.y = np.zeros((profile_count, len(companies)))
        is_quoted = np.zeros((profile_count, len(companies)), dtype=bool)
        for position, (company, fit) in enumerate(zip(companies, ordinary, strict=True)):
            self.x[np.ix_(company.profiles, self.is_own_column[:, position])] = fit.basis
            self.y[company.profiles, position] = fit.residuals / fit.residual_sd
            is_quoted[company.profiles, position] = True
        _require_overlap(is_quoted, self.names)

        # A pattern is a set of companies that quote some profile.
        patterns, self.pattern_of_profile = np.unique(is_quoted, axis=0, return_inverse=True)
        self.both_quote = patterns[:, :, None] & patterns[:, None, :]

    def precisions(self, covariance: np.ndarray) -> np.ndarray:
        """For each profile, the inverse of the covariance of the companies that quote it, with zeros for the rest."""
        is_tied = dependent_columns(covariance)
        if is_tied.any():
            raise DataError(
                f"The residuals of {listing(np.array(self.names)[is_tied], quote=True)} determine one "
                "another, so their covariance has no inverse. They share too few profiles for so many companies "
                "and terms, or one tariff copies another. Use fewer companies or terms, or a Market model."
            )
        padded = np.where(self.both_quote, covariance, np.eye(len(covariance)))
        by_pattern = np.linalg.inv(padded) * self.both_quote
        return by_pattern[self.pattern_of_profile]

    def solve(self, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What generalised least squares adds to the ordinary coefficients, and its information matrix."""
        blocks = []
        for company, columns in enumerate(self.is_own_column.T):
            weighted_x = self.x * precisions[:, company, self.company_of_column]
            blocks.append(self.x[:, columns].T @ weighted_x)
        information = np.vstack(blocks)
        weighted_y = _each_times(precisions, self.y)
        score = (self.x * weighted_y[:, self.company_of_column]).sum(axis=0)
        return np.linalg.solve(information, score), information

    def residuals(self, precisions: np.ndarray) -> np.ndarray:
        """Those of generalised least squares, by profile and company."""
        correction, _ = self.solve(precisions)
        return self.y - (self.x * correction) @ self.is_own_column


def _each_times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each profile's matrix times its vector."""
    return np.einsum("tij,tj->ti", matrices, vectors)


def _require_overlap(is_quoted: np.ndarray, names: Sequence[str]) -> None:
    shared = is_quoted.T.astype(float) @ is_quoted
    too_few = np.argwhere(np.triu(shared < _FEWEST_SHARED, 1))
    pairs = [f"{names[first]!r} and {names[second]!r}" for first, second in too_few]
    if pairs:
        raise DataError(
            f"Some companies share fewer than {_FEWEST_SHARED} profiles, too few for a correlation: "
            f"{listing(pairs, _PAIRS_SHOWN)}. Check the profile columns, or use a Market model."
        )


def _residual_covariance(system: _System, *, iterate: bool) -> np.ndarray:
    covariance = np.eye(len(system.names))
    precisions = system.precisions(covariance)
    residuals = system.y
    for _ in range(_MOST_STEPS):
        previous = covariance
        covariance = _em_step(previous, precisions, residuals)
        precisions = system.precisions(covariance)
        if _has_settled(previous, covariance):
            return covariance
        if iterate:
            residuals = system.residuals(precisions)
    ways_out = "iterate=False, fewer companies" if iterate else "fewer companies"
    raise DataError(
        f"The residual covariance did not converge in {_MOST_STEPS:,} steps. The companies may share too "
        f"few profiles. Use {ways_out}, or a Market model."
    )


def _em_step(covariance: np.ndarray, precisions: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The mean product of residuals, with those that are missing taken at their expectation given the rest."""
    completed = _each_times(precisions, residuals) @ covariance
    uncertainty = covariance - covariance @ precisions.mean(axis=0) @ covariance
    return completed.T @ completed / len(residuals) + (uncertainty + uncertainty.T) / 2


def _has_settled(previous: np.ndarray, covariance: np.ndarray) -> bool:
    # Measured against the covariance itself, a slide towards a singular matrix never looks converged.
    relative_step = np.linalg.solve(covariance, previous - covariance)
    change = np.abs(np.linalg.eigvals(relative_step)).max()
    return bool(change < _TOLERANCE * max(1.0, _LOOSENING * np.linalg.cond(covariance)))
