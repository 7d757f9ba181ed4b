"""What one check found, and the phrases that several checks share."""

from dataclasses import dataclass

ROUNDS_TO_TEN_PERCENT = 0.0995


@dataclass(frozen=True)
class Finding:
    """A figure of the data beside the model's, before the verdict allows for the number of checks."""

    observed: float
    expected: float
    p_value: float
    material: bool
    """Whether a gap of this size would matter, if it is real."""
    fact: str
    """The figures in plain words, with no full stop."""
    advice: str
    """What a failure means and what to try, as sentences."""
    is_allowed_for: bool = False
    """True if the model took the figure from the data, so that nothing is tested. `advice` then says so."""


def gap(ratio: float) -> str:
    """``12% above``, ``0.4% below``."""
    side = "above" if ratio >= 1 else "below"
    return f"{percent(abs(ratio - 1))} {side}"


def percent(share: float) -> str:
    """``12%``, ``0.4%``."""
    return f"{share:,.0%}" if share >= ROUNDS_TO_TEN_PERCENT else f"{share:.1%}"
