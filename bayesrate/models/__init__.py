"""Models: immutable descriptions that name columns by role, and know how to fit themselves."""

from bayesrate.models.cell import CellModel
from bayesrate.models.frequency import Frequency
from bayesrate.models.frequency_severity import FrequencySeverity
from bayesrate.models.severity import Severity
from bayesrate.models.tweedie import Tweedie

__all__ = ["CellModel", "Frequency", "FrequencySeverity", "Severity", "Tweedie"]
