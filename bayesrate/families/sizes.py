"""The families of claim sizes, by the names that `Severity` takes."""

from typing import Literal

from bayesrate.families.burr import Burr, Pareto
from bayesrate.families.claim_size import ClaimSize
from bayesrate.families.gamma import Gamma
from bayesrate.families.inverse_gaussian import InverseGaussian
from bayesrate.families.log_gamma import LogGamma
from bayesrate.families.lognormal import Lognormal
from bayesrate.families.power_gamma import PowerGamma

SizeFamily = Literal["gamma", "lognormal", "inverse_gaussian", "power_gamma", "log_gamma", "pareto", "burr"]

SIZE_FAMILIES: dict[SizeFamily, type[ClaimSize]] = {
    "gamma": Gamma,
    "lognormal": Lognormal,
    "inverse_gaussian": InverseGaussian,
    "power_gamma": PowerGamma,
    "log_gamma": LogGamma,
    "pareto": Pareto,
    "burr": Burr,
}
