"""The record of a search, step by step."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

START = "start"
ADDED = "added"
LEFT_OUT = "left out"
NOT_USED = "not used"
STOPPED = "stopped"


@dataclass(frozen=True)
class Step:
    """`Search.steps` describes the fields."""

    part: str
    action: str
    term: str = ""
    form: str = ""
    gain: float = np.nan
    held_out: float = np.nan
    evidence: float = np.nan
    reason: str = ""


def steps_table(steps: Sequence[Step]) -> pd.DataFrame:
    return pd.DataFrame([asdict(step) for step in steps]).rename_axis("step")
