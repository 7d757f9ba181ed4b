"""Whether to trust one model. Here, the posterior predictive checks and their verdicts.

Each check is one function, which gives the check its name and returns None where it does not apply.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayesrate.checks import bias, dependence, exposure, scatter, shape
from bayesrate.checks.evidence import Evidence
from bayesrate.checks.finding import Finding
from bayesrate.errors import SpecError
from bayesrate.results.result import Result

_FALSE_ALARMS = 0.05
"""The chance, at most, that a right model shows any detectable gap."""

_CHECKS: tuple[Callable[[Evidence], Finding | None], ...] = (
    bias.balance,
    bias.highest_rated,
    bias.form,
    bias.interactions,
    exposure.exposure,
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
    findings = {}
    for evidence in parts:
        prefix = f"{evidence.name}_" if len(parts) > 1 else ""
        for function in _CHECKS:
            findings[prefix + function.__name__] = function(evidence)
    if len(parts) == 2:
        findings["dependence"] = dependence.dependence(*parts)
        findings["balance"] = bias.out_of_balance(result)
    return verdicts({name: finding for name, finding in findings.items() if finding is not None})


def verdicts(findings: Mapping[str, Finding]) -> pd.DataFrame:
    detectable = _significant(np.array([finding.p_value for finding in findings.values()]))
    rows = [
        {
            "passed": not (is_detectable and finding.material),
            "detectable": bool(is_detectable),
            "material": bool(finding.material),
            "observed": float(finding.observed),
            "expected": float(finding.expected),
            "p_value": float(finding.p_value),
            "sentence": f"{finding.fact}. {_conclusion(finding, is_detectable)}",
        }
        for finding, is_detectable in zip(findings.values(), detectable, strict=True)
    ]
    return pd.DataFrame(rows, index=pd.Index(list(findings), name="check"))


def _significant(p_values: np.ndarray) -> np.ndarray:
    """By Holm's rule, which holds however the checks are related."""
    order = np.argsort(p_values, kind="stable")
    checks_left = np.arange(len(order), 0, -1)
    is_small = p_values[order] * checks_left <= _FALSE_ALARMS
    significant = np.empty(len(order), bool)
    significant[order] = np.logical_and.accumulate(is_small)
    return significant


def _conclusion(finding: Finding, is_detectable: bool) -> str:
    if finding.is_allowed_for:
        return finding.advice
    if is_detectable and finding.material:
        return finding.advice
    if is_detectable:
        return "That is more than chance, but too little to matter."
    if finding.material and finding.p_value < _FALSE_ALARMS:
        return "That is worth a look, but among this many checks it may be chance."
    return "Chance can explain that."
