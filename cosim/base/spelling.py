"""Names and units as files spell them. Units are respelled for `cosim.units`, without importing pint."""

import re
import unicodedata
from functools import lru_cache

_SYMBOLS = (
    "W kW MW GW TW Wh kWh MWh GWh TWh Wp kWp MWp VA kVA MVA var kvar Mvar J kJ MJ GJ V mV kV "
    "A uA mA kA Ah uAh mAh Hz mHz kHz Pa hPa kPa MPa bar mbar psi m mm cm km ft g kg t L s ms us min h d "
    "K N kN rpm rad lx cd ppm mph EUR kEUR USD GBP CHF DKK NOK SEK PLN CZK HUF AUD CAD NZD JPY CNY INR BRL %"
)
_WORDS = {
    "1": "- 1 pu p.u. p.u perunit unitless dimensionless fraction",
    "%": "pct percent percents percentage procent procenten prozent %rh %r.h. %rf",
    "degC": "c °c ºc oc degc celsius degreec degreesc degreecelsius degreescelsius gradc gradencelsius",
    "degF": "f °f ºf degf fahrenheit degreesf degreesfahrenheit",
    "K": "kelvin",
    "deg": "° º deg degt degree degrees grad graden",
    "s": "sec secs second seconds sekunden",
    "ms": "millisecond milliseconds msec",
    "us": "μs microseconds",
    "min": "mins minute minutes minuten",
    "h": "hr hrs hour hours stunden uur uren",
    "d": "day days",
    "m": "meter meters metre metres",
    "W": "watt watts вт",
    "kW": "kilowatt kilowatts квт",
    "MW": "megawatt megawatts мвт",
    "Wh": "watt-hour watt-hours watthour watthours",
    "kWh": "kwhr kwhrs kwhs kilowatt-hour kilowatt-hours kilowatthour kilowatthours",
    "MWh": "mwhr mwhrs mwhs megawatt-hour megawatt-hours megawatthour megawatthours",
    "V": "volt volts",
    "A": "amp amps ampere amperes",
    "uA": "μa",
    "uAh": "μah",
    "mAh": "mamp-hr mamp-hrs mamphr mahr",
    "L": "liter liters litre litres",
    "ohm": "ohm ohms ω",
    "milliohm": "mohm mω",
    "knot": "kn kt kts knot knots",
    "lx": "lux",
    "kN*m": "knm",
    "var*h": "varh",
    "kvar*h": "kvarh",
    "Mvar*h": "mvarh",
    "m/s": "mps",
    "km/h": "kmh kph",
    "W/m2": "wm2",
    "EUR": "€ euro euros",
    "cEUR": "ct cent cents c€ €ct eurocent",
    "GBP": "£",
    "USD": "$ us$",
}
_EXACT = {*_SYMBOLS.split(), "mW", "mWh", "MHz"}
_ANY_CASE = {symbol.lower(): symbol for symbol in _SYMBOLS.split()} | {
    word: unit for unit, words in _WORDS.items() for word in words.split()
}
_PREFIXES = {"m": "m", "milli": "m", "k": "k", "kilo": "k"}  # not M, which is either in a header in capitals
_PREFIXED = re.compile(r"(m|[mM]illi|[kK]|[kK]ilo)[- ]?((?i:amp|ampere|volt|watt)s?)")
_POWER = re.compile(r"(.+?)(?:\^|\*\*)?(-?[123])?")


@lru_cache(maxsize=4096)
def unit_named(text: str) -> str | None:
    """Gives kW for "KW", EUR/MWh for "€/MWh", W/m2 for "W m-2". None if the text is no common unit."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if not text or len(text) > 30:
        return None
    if whole := _atom(text) or (_atom(text.replace(" ", "")) if len(text) > 2 else None):
        return whole
    above: list[str] = []
    below: list[str] = []
    for place, part in enumerate(re.split(r"\s*/\s*|\s+per\s+", text)):
        for factor in re.split(r"[\s·.]+|(?<!\*)\*(?!\*)", part.strip("()")):
            parts = _POWER.fullmatch(factor)
            unit = _atom(parts[1]) if parts else None
            if not parts or not unit or ((parts[2] or (place and "*" in unit)) and not unit.isalpha()):
                return None
            power = int(parts[2] or 1) * (-1 if place else 1)
            (above if power > 0 else below).append(unit + (str(abs(power)) if abs(power) > 1 else ""))
    if len(above) == 1 and not below and above[0][:-1] not in ("m", "cm", "mm", "km", "ft"):
        return None  # such as "L1" or "V2"
    return "/".join(["*".join(above) or "1", *below])


def scaled_unit(text: str) -> tuple[str, float] | None:
    """The unit and the factor in "kW", "in 0.1 m/s" or "tenths of degrees C"."""
    text = re.sub(r"^in\s+", "", text.strip(), flags=re.IGNORECASE)
    if unit := unit_named(text):
        return unit, 1.0
    if tenths := re.fullmatch(r"(?:tenths(?: of)?|1/10)\b(.*)", text, re.IGNORECASE):
        return unit_named(tenths[1]) or "1", 0.1
    scaled = re.fullmatch(r"(0[.,]0{0,5}1|10{1,6})\s*([^\d\s].*)", text)
    # "(10 m)" and "(10 min)" tell a height and a step, not a factor.
    if scaled and (unit := unit_named(scaled[2])) and (scaled[1][0] == "0" or "W" in unit):
        return unit, float(scaled[1].replace(",", "."))
    return None


def _atom(text: str) -> str | None:
    if text == "Nm":  # which pint takes for a count of yarn
        return "N*m"
    if prefixed := _PREFIXED.fullmatch(text):  # as in mAmps
        return _PREFIXES[prefixed[1].lower()] + prefixed[2][0].upper()
    return text if text in _EXACT else _ANY_CASE.get(text.lower())


def key(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(words(name))


def words(name: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.casefold())
