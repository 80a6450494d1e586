"""One column of a time series."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Series:
    """Values against time. Two rows with one stamp are a jump, in force from then. NaN is a gap."""

    name: str
    seconds: NDArray[np.float64]  # never descending; since 1970 UTC if `dated`, else simulation time
    values: NDArray[np.float64]
    unit: str = ""
    dated: bool = False
    timezone: str | None = None  # the zone that days are local to, where one is known
    interpolation: Literal["linear", "hold"] = "linear"
    source: str = ""  # for messages: "load.csv#load_kw", or "synthetic: ..."
    synthetic: bool = False
