"""When equipment is replaced, and how much of its life is left when the project ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.base.errors import SetupError
from orchestrator.economics.history import Array

_ROUNDING = 1e-9  # years; what wears out as the project ends is not replaced
_MOST_REPLACEMENTS = 20_000


@dataclass(frozen=True)
class Wear:
    """Lives used up by one cause, from zero at year 0. After the last time it goes on at `rate` a year."""

    cause: str
    times: Array
    lives: Array
    rate: float

    @classmethod
    def steady(cls, cause: str, life: float) -> "Wear":
        return cls(cause, np.zeros(1), np.zeros(1), 1.0 / life)

    @classmethod
    def by_use(cls, cause: str, yearly: Array, limit: float) -> "Wear":
        lives = np.concatenate([[0.0], np.cumsum(yearly)]) / limit
        return cls(cause, np.arange(len(lives), dtype=float), lives, float(yearly.mean()) / limit)

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.lives) + self.rate * max(time - self.times[-1], 0.0))

    def worn_out(self, installed: float) -> float:
        """When equipment that was new at this time has used up its life."""
        target = self.at(installed) + 1.0
        after = int(np.searchsorted(self.lives, target))
        if after < len(self.lives):
            return float(
                np.interp(target, self.lives[after - 1 : after + 1], self.times[after - 1 : after + 1])
            )
        return float(self.times[-1] + (target - self.lives[-1]) / self.rate) if self.rate > 0 else math.inf


@dataclass(frozen=True)
class Schedule:
    life: float  # of the first unit, in years
    cause: str  # of its end
    replacements: list[float]  # years
    left: float  # the share of the last unit's life


def schedule(name: str, wears: Sequence[Wear], years: int) -> Schedule:
    """The first limit that is reached ends a life. With none, equipment lasts as long as the project."""
    if not wears:
        return Schedule(years, "project's end", [], 0.0)
    life, cause = min((wear.worn_out(0.0), wear.cause) for wear in wears)
    replacements: list[float] = []
    installed, due = 0.0, life
    while due < years - _ROUNDING:
        replacements.append(installed := due)
        due = min(wear.worn_out(installed) for wear in wears)
        if len(replacements) > _MOST_REPLACEMENTS:
            raise SetupError(f"{name} would be replaced over {_MOST_REPLACEMENTS:,} times. Check its life.")
    used = max(wear.at(years) - wear.at(installed) for wear in wears)
    return Schedule(life, cause, replacements, min(max(1.0 - used, 0.0), 1.0))
