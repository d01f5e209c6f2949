"""Pairs of clusters that may be one kind of particle."""

from __future__ import annotations

from typing import Any

from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.edits import State


def merges(data: Data, state: State) -> Any:
    import pandas as pd

    return pd.DataFrame(index=pd.RangeIndex(0, name="pair"))
