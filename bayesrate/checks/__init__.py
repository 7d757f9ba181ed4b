"""Posterior predictive checks. Each is one function, which returns None where it does not apply."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayesrate.checks import bias, scatter, shape
from bayesrate.checks.evidence import Evidence, Finding
from bayesrate.checks.scatter import dependence
from bayesrate.errors import SpecError
from bayesrate.results.result import Result

FALSE_ALARMS = 0.05
"""The chance, at most, that a right model shows any detectable gap."""

_CHECKS: tuple[Callable[[Evidence], Finding | None], ...] = (
    bias.balance,
    bias.highest_rated,
    bias.form,
    bias.interactions,
    scatter.chi_square,
    scatter.absolute_difference,
    scatter.overdispersion,
    scatter.zeros,
    scatter.even_spread,
    shape.largest_residual,
    shape.skewness,
    shape.kurtosis,
    shape.tail,
)


def check(result: Result) -> pd.DataFrame:
    """By name: `passed`, `detectable`, `material`, `observed`, `expected`, `p_value` and a plain `sentence`.

    A check fails if its gap is both detectable, allowing for the number of checks, and material. With two
    parts, names start with the part's.
    """
    if result.from_prior:
        raise SpecError(
            "These are draws from the priors, which have not seen the data. Check the model's fit()."
        )
    parts = [Evidence(result, name) for name in result.parts]
    found = {
        (f"{evidence.name}_" if len(parts) > 1 else "") + function.__name__: function(evidence)
        for evidence in parts
        for function in _CHECKS
    }
    if len(parts) == 2:
        found["dependence"] = dependence(*parts)
    return verdicts({name: finding for name, finding in found.items() if finding is not None})


def verdicts(findings: Mapping[str, Finding]) -> pd.DataFrame:
    detectable = _holm(np.array([finding.p_value for finding in findings.values()]))
    rows = [
        {
            "passed": not (seen and finding.material),
            "detectable": bool(seen),
            "material": bool(finding.material),
            "observed": float(finding.observed),
            "expected": float(finding.expected),
            "p_value": float(finding.p_value),
            "sentence": _sentence(finding, seen),
        }
        for finding, seen in zip(findings.values(), detectable, strict=True)
    ]
    return pd.DataFrame(rows, index=pd.Index(list(findings), name="check"))


def _holm(p_values: np.ndarray) -> np.ndarray:
    """Which are significant by Holm's rule, which holds however the checks are related."""
    order = np.argsort(p_values, kind="stable")
    small = p_values[order] * np.arange(len(order), 0, -1) <= FALSE_ALARMS
    return np.logical_and.accumulate(small)[np.argsort(order)]


def _sentence(finding: Finding, detectable: bool) -> str:
    if not detectable and finding.material and finding.p_value < FALSE_ALARMS:
        return f"{finding.fact}. That is worth a look, but among this many checks it may be chance."
    if not detectable:
        return f"{finding.fact}. Chance can explain that."
    if not finding.material:
        return f"{finding.fact}. That is more than chance, but too little to matter."
    return f"{finding.fact}. {finding.advice}"
