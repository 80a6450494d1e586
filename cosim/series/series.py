"""One column of a time series."""

import hashlib
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cosim.base.duration import Duration, format_duration, positive_seconds, seconds
from cosim.base.errors import SetupError, suggest
from cosim.base.units import conversion
from cosim.series.gaps import Gaps, length_of_row, usual_step
from cosim.series.options import MAX_GAP, MAX_VALUES, HeaderUnit
from cosim.series.zones import format_moment, zone_named

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("cosim.series")
_ROUNDING = 1e-6  # s: what a float of seconds since 1970 resolves


@dataclass(frozen=True, eq=False)
class SharedGaps:
    """Under which names a column's gaps are reported. A run shows equal reports once."""

    columns: str  # all those that have the same empty cells
    file: str
    blank: NDArray[np.float64] | None  # the stamps of rows that are empty in every column of the file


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
    _guess: HeaderUnit | None = None
    _shared: SharedGaps | None = None

    def __post_init__(self) -> None:
        for field in ("seconds", "values"):
            object.__setattr__(self, field, np.asarray(getattr(self, field), dtype=np.float64))
        if self.seconds.ndim != 1 or self.seconds.shape != self.values.shape or not self.seconds.size:
            raise SetupError(
                f"{self._label}: has {self.seconds.size} stamps and {self.values.size} values. "
                "Give two flat arrays of one length, with at least one row."
            )
        if not np.isfinite(self.seconds).all() or (self.seconds[1:] < self.seconds[:-1]).any():
            raise SetupError(f"{self._label}: its stamps must be finite and ascending. Sort the rows.")

    @classmethod
    def from_pandas(cls, series: "pd.Series", unit: str = "", name: str = "", **options: Any) -> "Series":
        """From a pandas series, indexed by dates or seconds. Takes the options of `Table`."""
        from cosim.series.table import read_series

        frame = series.to_frame(name or ("value" if series.name is None else str(series.name)))
        read = read_series(frame.rename_axis(series.index.name or "time"), **options)
        read = replace(read, unit=unit, _guess=None) if unit else read
        return replace(read, name=name or read.name)

    def to_pandas(self) -> "pd.Series":
        """Indexed by dates in the series' zone (UTC if it has none), or by seconds."""
        import pandas as pd

        index = pd.Index(self.seconds, name="time")
        if self.dated:
            moments = np.round(self.seconds * 1e6).astype(np.int64).astype("datetime64[us]")
            index = pd.DatetimeIndex(moments, name="time", tz="UTC").tz_convert(zone_named(self.timezone))
        return pd.Series(self.values, index=index, name=self.name, copy=True)

    @cached_property
    def step(self) -> float | None:
        """The usual spacing of the rows in seconds. None for one row, or for uneven breakpoints."""
        return usual_step(self.seconds, self.dated)

    @property
    def guessed_from(self) -> str:
        """The name whose ending is all that states the unit, as `load_kw` does. Otherwise empty."""
        guess = header_unit(self)
        return guess.header if guess and guess.is_ending else ""

    @property
    def begin(self) -> float:
        """The stamp of the first value."""
        return float(self.seconds[self._valid()[0]])

    @property
    def end(self) -> float:
        """Where the data ends: one step after the last value, so 24 hourly rows cover 24 h."""
        last = int(self._valid()[-1])
        return round(float(self.seconds[last]) + length_of_row(self.seconds, last, self.step), 9)

    def to(self, unit: str) -> "Series":
        """In another unit. A series with no unit is taken to be in that one.

        An amount for each row becomes a rate if that is asked for: kWh in each quarter-hour gives kW.
        """
        try:
            gain, offset = conversion(self.unit, unit)
        except ValueError as error:
            return self._as_rate(unit, str(error))
        if not self.unit and unit not in ("", "1"):
            log.info("%s: states no unit, and is taken to be in %s.", self._label, unit)
        values = self.values if (gain, offset) == (1.0, 0.0) else self.values * gain + offset
        if self.guessed_from and values is not self.values:
            text = "%s: is taken to be in %s, by the end of its name, and is converted to %s."
            log.info(text, self._label, self.unit, unit)
        return replace(self, values=values, unit=unit or self.unit, _guess=None if unit else self._guess)

    def gaps(self) -> list[tuple[float, float]]:
        """(from, to) for each stretch of empty cells or absent rows."""
        found = Gaps(self.seconds, self.values, self.step)
        return list(zip(found.begins.tolist(), found.ends.tolist(), strict=True))

    def filled(self, max_gap: Duration = MAX_GAP, *, causal: bool = False) -> "Series":
        """With gaps up to `max_gap` filled and reported. Longer ones are rows of NaN.

        Filling draws on the value after a gap. `causal` carries the last value forward instead, so that no
        value depends on a later one.
        """
        found = Gaps(self.seconds, self.values, self.step)
        short = found.lengths <= float(seconds(max_gap, "max_gap")) + self._rounding
        if causal and np.isnan(self.values[0]):
            short[0] = False
        self._report(found, short)
        values = found.fill(short, causal or self.interpolation == "hold")
        return replace(self, seconds=found.seconds, values=values)

    def window(self, begin: float, end: float, max_gap: Duration = MAX_GAP) -> "Series":
        """The rows that cover `begin` to `end`, free of NaN. Refuses a long gap, or a span past the data."""
        self._valid()
        limit = seconds(max_gap, "max_gap")
        found = Gaps(self.seconds, self.values, self.step)
        short = found.lengths <= float(limit) + self._rounding
        values = found.fill(short, self.interpolation == "hold")
        whole = replace(self, seconds=found.seconds, values=values)
        if begin < whole.begin - self._rounding or end > whole.end + self._rounding:
            raise SetupError(
                f"{self._label}: the data covers {self._span(whole.begin, whole.end)}, but the run needs "
                f"{self._span(begin, end)}. Change `start` or `stop`, or give data that covers the run."
            )
        met = (found.ends > begin + self._rounding) & (
            found.begins < max(end - self._rounding, begin + self._rounding)
        )
        if (met & ~short).any():
            lengths = found.lengths[met & ~short]
            raise SetupError(
                f"{self._label}: no data {self._list(found, met & ~short)}. Only gaps up to "
                f"{format_duration(limit)} are filled. Run another span (`start`, `stop`), fix the data, "
                f"or fill it with max_gap='{format_duration(round(float(lengths.max()), 6))}'."
            )
        self._report(found, met)
        first = max(int(np.searchsorted(found.seconds, begin + self._rounding, "right")) - 1, 0)
        first = int(np.searchsorted(found.seconds, found.seconds[first], "left"))
        last = min(int(np.searchsorted(found.seconds, end, "left")), len(values) - 1)
        rows = slice(first, int(np.searchsorted(found.seconds, found.seconds[last], "right")))
        known = ~np.isnan(values[rows])
        stamps, values = found.seconds[rows][known], values[rows][known]
        if stamps[-1] < end:  # the last row holds for its own interval
            stamps, values = np.append(stamps, max(end, stamps[-1])), np.append(values, values[-1])
        return replace(self, seconds=stamps, values=values)

    def resample(self, step: Duration, origin: float = 0.0) -> "Series":
        """Means over the whole intervals from `origin` + k·`step`, stamped at their starts, to be held.

        Each row counts until the next, so no mean depends on a row stamped at or after its interval's end.
        An interval that touches a gap is NaN. Only uneven breakpoints are integrated as straight lines.
        """
        width = float(positive_seconds(step, "step"))
        found = Gaps(self.seconds, self.values, self.step)
        stamps, values = found.seconds, found.values
        end = stamps[-1] + length_of_row(stamps, len(stamps) - 1, self.step)
        first, last = (
            np.ceil((stamps[0] - origin - self._rounding) / width),
            (end - origin + self._rounding) // width,
        )
        if not 1 <= last - first <= MAX_VALUES:
            raise SetupError(
                f"{self._label}: covers {self._span(stamps[0], end)}, which is {max(last - first, 0):,.0f} "
                f"whole steps of {format_duration(width)}. Choose a step that gives 1 to {MAX_VALUES:,}."
            )
        edges = origin + np.arange(first, last + 1) * width
        inner = stamps[(stamps > edges[0]) & (stamps < edges[-1])]
        apart = np.abs(inner - edges[np.round((inner - edges[0]) / width).astype(int)]) > self._rounding
        cuts = np.union1d(edges, inner[apart])
        middles = (cuts[:-1] + cuts[1:]) / 2
        if self.step is None and self.interpolation == "linear":
            heights = np.interp(middles, stamps, values)
        else:
            heights = values[np.searchsorted(stamps, middles, "right") - 1]
        starts = np.searchsorted(cuts, edges)
        shares = np.diff(cuts) / np.repeat(np.diff(edges), np.diff(starts))
        means = np.add.reduceat(heights * shares, starts[:-1])
        return replace(self, seconds=edges[:-1], values=means, interpolation="hold")

    def fingerprint(self) -> str:
        """A hash of all that a run's results depend on: not of the file's name or form."""
        digest = hashlib.sha256(repr((self.unit, self.dated, self.timezone, self.interpolation)).encode())
        digest.update(self.seconds.tobytes())
        digest.update(np.where(np.isnan(self.values), np.nan, self.values).tobytes())
        return digest.hexdigest()

    def moment(self, stamp: float) -> str:
        """A stamp as text: a date in the series' zone, or seconds."""
        return format_moment(stamp, self.timezone) if self.dated else f"{stamp:.12g} s"

    def __repr__(self) -> str:
        span = self._span(self.seconds[0], self.seconds[-1])
        return f"<Series {self.name} [{self.unit}], {len(self.values)} rows, {span}>"

    @property
    def _label(self) -> str:
        return self.source or self.name

    def _as_rate(self, unit: str, reason: str) -> "Series":
        try:
            gain, _ = conversion(f"({self.unit})/s", unit)
        except ValueError:
            fix = "Choose another column, or state its unit: FILE#COLUMN[UNIT]."
            raise SetupError(f"{self._label}: {reason}. {fix}") from None
        rises = np.diff(self.values[~np.isnan(self.values)])
        if (rises >= 0).all() and (rises > 0).sum() > 2:
            raise SetupError(
                f"{self._label}: {reason}. It only ever rises, as a meter's readings do. Give the "
                f"amount in each interval, or the rate in {unit}."
            )
        found = Gaps(self.seconds, self.values, self.step)
        last = length_of_row(found.seconds, len(found.seconds) - 1, self.step)
        lengths = np.append(np.diff(found.seconds), last)
        if not lengths.all():
            raise SetupError(
                f"{self._label}: {reason}, as its rows have no even step. Give the rate in {unit}."
            )
        log.info("%s: the %s of each row are taken as a mean rate in %s.", self._label, self.unit, unit)
        return replace(self, seconds=found.seconds, values=found.values * gain / lengths, unit=unit)

    @cached_property
    def _rounding(self) -> float:
        """Times this close count as equal. Rows in seconds may be far closer than dates can be."""
        spacing = np.diff([] if self.dated else self.seconds)
        return float(spacing.min(where=spacing > 1e-15, initial=100 * _ROUNDING)) / 100

    def _valid(self) -> NDArray[np.intp]:
        rows = np.flatnonzero(~np.isnan(self.values))
        if not rows.size:
            raise SetupError(f"{self._label}: has no values, only empty cells. Choose another column.")
        return rows

    def _span(self, begin: float, end: float) -> str:
        return f"{self.moment(begin)} to {self.moment(end)}"

    def _list(self, found: Gaps, chosen: NDArray[np.bool_]) -> str:
        spans = zip(found.begins[chosen][:3], found.ends[chosen][:3], strict=True)
        text = ", ".join(
            f"from {self._span(a, b)} ({format_duration(round(float(b - a), 6))})" for a, b in spans
        )
        return text + (f" and {chosen.sum() - 3} more" if chosen.sum() > 3 else "")

    def _report(self, found: Gaps, chosen: NDArray[np.bool_]) -> None:
        shared, whole_rows = self._shared, np.zeros(len(chosen), bool)
        if shared and shared.blank is not None:
            rows, blank = (
                np.searchsorted(stamps, found.ends) - np.searchsorted(stamps, found.begins)
                for stamps in (self.seconds, shared.blank)
            )
            whole_rows = rows == blank
        for label, gaps in (
            (shared.file if shared else "", chosen & whole_rows),
            (shared.columns if shared else self._label, chosen & ~whole_rows),
        ):
            if count := int(gaps.sum()):
                log.info("%s: filled %d gap%s, %s.", label, count, "s" * (count > 1), self._list(found, gaps))


@dataclass(frozen=True, eq=False, repr=False)
class TextSeries(Series):
    """A column's cells as they are written. Each value is a place in `texts`, so it is always held."""

    interpolation: Literal["linear", "hold"] = "hold"
    texts: tuple[Any, ...] = ()
    is_stepwise: bool = False  # whether the numbers in it are to be held as well

    def fingerprint(self) -> str:
        return hashlib.sha256(repr((super().fingerprint(), self.texts)).encode()).hexdigest()

    def split(self) -> list["TextSeries"]:
        """The elements of an array, which stand in one cell with spaces between them."""
        cells = [text.split() for text in self.texts]
        width = next((len(cell) for cell in cells if cell), 1)
        for place, cell in enumerate(cells):
            if cell and len(cell) != width:
                raise self._fault(place, f"has {len(cell)} values, but the first has {width}. Give as many.")
        if width == 1:
            return [self]
        return [
            replace(self, name=f"{self.name}[{i}]", texts=tuple(cell[i] if cell else "" for cell in cells))
            for i in range(width)
        ]

    def as_bytes(self) -> "TextSeries":
        return replace(self, texts=tuple(self._each(_from_hex)))

    def needs_items(self, items: Mapping[str, int]) -> bool:
        """Whether a column that reads as numbers must be read by an enumeration's items all the same."""
        from cosim.series.sheet.numbers import FLAGS

        switches = [FLAGS[text.lower()] for text in self.texts if text.lower() in FLAGS] if items else []
        return any(text in items for text in self.texts) or not {*switches} <= {*items.values()}

    def as_numbers(self, items: Mapping[str, int], decimal: str | None) -> Series:
        """Each cell as a number, a word such as `true`, or one of an enumeration's `items`."""
        from cosim.series.sheet.numbers import FLAGS, is_missing

        def number(text: str) -> float:
            if text in items:
                return items[text]
            if not text or (not items and is_missing(text)):
                return math.nan
            if not items and text.lower() in FLAGS:
                return FLAGS[text.lower()]
            try:
                value = float(text.replace(decimal or ".", "."))
            except ValueError:
                value = math.nan
            if items and value not in items.values():
                raise ValueError(f"is not an item of the enumeration. {suggest(text, items)}")
            if not math.isfinite(value):
                raise ValueError("is not a number. Write an array as in '1.5 2 3'.")
            return value

        hold = self.is_stepwise or items or any(text.lower() in FLAGS for text in self.texts)
        values = np.array([*self._each(number), math.nan])[np.nan_to_num(self.values, nan=-1).astype(int)]
        return Series(**series_fields(self, values=values, interpolation="hold" if hold else "linear"))

    def _each(self, read: Callable[[str], Any]) -> list[Any]:
        found = []
        for place, text in enumerate(self.texts):
            try:
                found.append(read(text))
            except ValueError as error:
                raise self._fault(place, str(error)) from None
        return found

    def _fault(self, place: int, text: str) -> SetupError:
        moment = self.moment(self.seconds[np.argmax(self.values == place)])
        return SetupError(f"{self._label}: {self.texts[place]!r:.60} at {moment} {text}")


def series_fields(series: Series, **changed: Any) -> dict[str, Any]:
    return {field.name: getattr(series, field.name) for field in fields(Series)} | changed


def header_unit(series: Series) -> HeaderUnit | None:
    """None if more than its header gave the series its unit."""
    return series._guess if series._guess and series._guess.unit == series.unit else None


def _from_hex(text: str) -> bytes:
    try:
        return bytes.fromhex(text)
    except ValueError:
        raise ValueError("is not hexadecimal. Write two digits for each byte, as in 00ff.") from None
