"""A battery's life from its simulated fade.

Calendar fade and cycle fade are different powers of time, so each is carried on by its own law. A straight
line through the first year would halve the life of the default cell.
"""

import math
from typing import Any

import numpy as np

from fmus.storage import ageing_fits as fits
from fmus.storage.ageing import ZERO_CELSIUS, LiIonAgeing
from orchestrator.economics.history import DAY, YEAR, History
from orchestrator.economics.quantities import Part, Quantity
from orchestrator.economics.wear import Wear

END_OF_LIFE = 0.2
CALENDAR_WEAR = "ageing.calendar_wear"
SIGNALS = ("replacements", "soc", "cell_temperature", "cycles", CALENDAR_WEAR)  # besides the fade
_CAUSE = "fade"
_LONGEST = 1e4  # years
_COARSEST = 3 * 3600.0  # s between rows that still show a day's swing
_MOST_SAMPLES = 20_000
Term = tuple[float, float, float]  # a fade of (start + rate * years) ** exponent


def fade_wear(part: Part, history: History) -> Wear:
    fade = part.quantities["fade"]
    simulated_limit = history.parameters.get(f"{part.name}.ageing.end_of_life")
    limit = simulated_limit or part.prices.end_of_life or END_OF_LIFE
    if history.final.get(f"{part.name}.replacements"):
        return _as_replaced(part.name, fade, limit, history)
    if history.last(fade.name) * fade.gain >= limit:
        return _never_replaced(part.name, fade, limit, history)
    life = _years_to(limit, _terms(part, history, is_new=False), history.length)
    if not history.first(fade.name) or math.isinf(life):
        return Wear.steady(_CAUSE, life)
    later = _years_to(limit, _terms(part, history, is_new=True), 0.0)  # used cells make way for new ones
    return Wear(_CAUSE, np.array([0.0, life]), np.array([0.0, 1.0]), 1.0 / later)


def _as_replaced(name: str, fade: Quantity, limit: float, history: History) -> Wear:
    """The simulation's own replacements. Later cells last as long as the last whole life."""
    count = int(history.last(f"{name}.replacements"))
    rows = history.rows(f"{name}.replacements")
    if rows is None or history.spacing > 31 * DAY:
        history.warnings.append(
            f"The rows do not show when {name} was replaced, so its replacements are spread evenly. "
            f"Record {name}.replacements at least monthly."
        )
        return Wear.steady(_CAUSE, history.length / (count + history.last(fade.name) * fade.gain / limit))
    times, counts = np.append(history.times, history.length), np.append(rows, count)
    after = np.searchsorted(counts, np.arange(1, count + 1))
    ends = np.concatenate([[0.0], (times[after - 1] + times[after]) / 2])
    life = max(ends[-1] - ends[-2], history.spacing / YEAR)
    if count == 1 and history.first(fade.name):
        history.warnings.append(
            f"{name} began with used cells, and new ones are costed with the same short life."
        )
    ends = np.append(ends, max(ends[-1] + life, history.length))
    return Wear(_CAUSE, ends, np.arange(len(ends), dtype=float), 1.0 / life)


def _never_replaced(name: str, fade: Quantity, limit: float, history: History) -> Wear:
    """The run's fuel and unserved energy are those of worn cells, so the costs keep those cells too."""
    rows, passed = history.rows(fade.name), 0.0
    if rows is not None:
        passed = float(np.interp(limit, np.maximum.accumulate(rows) * fade.gain, history.times))
    if passed >= history.years:
        return Wear.steady(_CAUSE, passed)
    kept = min(history.length, history.years)
    fix = f"Set {name}.ageing.end_of_life = {limit:g}" if _cell(name, history) >= 0 else "Let the model do so"
    history.warnings.append(
        f"{name} faded by {100 * history.last(fade.name) * fade.gain:.0f} %, past its end of life at "
        f"{100 * limit:g} %, and the simulation never replaced it. Its fade therefore costs no replacement "
        f"in the first {kept:.3g} years. {fix} to simulate and cost the replacements."
    )
    return Wear.steady("run's end", kept)


def _cell(name: str, history: History) -> int:
    """The bundled ageing law, or -1 for a model that has its own. An exported battery leaves it to derive."""
    keys = ("constants", "calendar_fade", "cycle_life")
    values: dict[str, Any] = {key: history.parameters.get(f"{name}.ageing.{key}") for key in keys}
    if not all(isinstance(value, int | float) for value in values.values()):
        return -1
    return LiIonAgeing(**{key: value for key, value in values.items() if value >= 0}).constants


def _terms(part: Part, history: History, is_new: bool) -> list[Term]:
    fade, cell = part.quantities["fade"], _cell(part.name, history)
    first, last = (fade.gain * max(value(fade.name), 0.0) for value in (history.first, history.last))
    if cell >= fits.LFP:
        exponents = [fits.calendar_exponent(cell), fits.cycle_exponent(cell)]
        starts, ends = _split(part.name, cell, first, last, history)
    else:
        exponents = [part.prices.fade_exponent or 1.0]
        starts, ends = [first ** (1 / exponents[0])], [last ** (1 / exponents[0])]
        if cell < 0 and part.prices.fade_exponent is None and last > first:
            history.warnings.append(
                f"{fade.name} is carried on in a straight line. Give {part.name}.costs.fade_exponent: "
                "1 for that, or 0.5 if it grows with the square root of time."
            )
    return [
        (0.0 if is_new else start, max(end - start, 0.0) / history.length, exponent)
        for start, end, exponent in zip(starts, ends, exponents, strict=True)
    ]


def _split(
    name: str, cell: int, first: float, last: float, history: History
) -> tuple[list[float], list[float]]:
    """Calendar wear and cycle wear, as LiIonAgeing counts them, at the start and at the end."""
    p, r = fits.calendar_exponent(cell), fits.cycle_exponent(cell)
    cells = LiIonAgeing(constants=cell, fade=first, cycles=history.first(f"{name}.cycles"))
    cells.initialize()
    starts = [cells.calendar_wear, cells.cycle_wear]
    calendar = history.final.get(f"{name}.{CALENDAR_WEAR}")
    if calendar is None and (added := _calendar_wear(name, cell, history)) is not None:
        calendar = starts[0] + added
    if calendar is None:
        history.warnings.append(
            f"The rows do not tell calendar fade from cycle fade in {name}, so its life is the shortest that "
            f"its fade allows, and may be far too short. Record {name}.{CALENDAR_WEAR}."
        )
        calendar = math.inf if p > r else starts[0]
    calendar = min(calendar, max(last - starts[1] ** r, 0.0) ** (1 / p))
    return starts, [calendar, max(last - calendar**p, 0.0) ** (1 / r)]


def _calendar_wear(name: str, cell: int, history: History) -> float | None:
    """What the run added, from the recorded state of charge and temperature."""
    soc, celsius = history.rows(f"{name}.soc"), history.rows(f"{name}.cell_temperature")
    if soc is None or celsius is None or history.spacing > _COARSEST:
        return None
    soc = (soc[1:] + soc[:-1]) / 2
    # The golden ratio spreads the samples over all hours of the day.
    chosen = (np.arange(_MOST_SAMPLES) * 0.6180339887498949 % 1 * len(soc)).astype(int)
    chosen = chosen if len(soc) > _MOST_SAMPLES else np.arange(len(soc))
    factors = [fits.calendar_factor(cell, float(soc[i]), celsius[i + 1] + ZERO_CELSIUS) for i in chosen]
    return float(np.mean(np.power(factors, 1 / fits.calendar_exponent(cell)))) * history.length * YEAR / DAY


def _years_to(limit: float, terms: list[Term], earliest: float) -> float:
    from scipy.optimize import brentq

    def excess(years: float) -> float:
        return float(sum((start + rate * years) ** exponent for start, rate, exponent in terms)) - limit

    if excess(earliest) >= 0:
        return earliest
    return float(brentq(excess, earliest, _LONGEST, xtol=1e-12)) if excess(_LONGEST) > 0 else math.inf
