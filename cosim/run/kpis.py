"""The values of the user's KPIs at the end of a run."""

import logging
import math

from cosim.assembly.expressions.trees import Call, applied, evaluated
from cosim.assembly.wiring import Port
from cosim.master.stepping.engine import Engine

log = logging.getLogger("cosim.master")


def final_kpis(engine: Engine) -> dict[str, float]:
    clock, values = engine.plan.clock, engine.machine.values
    end = clock.tick_at(engine.time)

    def value_of(part: Port | Call) -> float:
        if isinstance(part, Port):
            return float(engine.value(part))
        state, period, includes_stop = engine.plan.reductions[part]
        if part.function in ("integral", "mean"):
            total, since, held = values[state : state + 3]
            ticks = float(total * period + held * (end - since))
            if part.function == "mean":
                return applied("divide", ticks, end)
            return ticks * clock.tick.numerator / clock.tick.denominator
        if not includes_stop:
            return float(values[state]) if end else math.nan
        return applied(part.function[:3], values[state], evaluated(part.arguments[0], value_of))

    kpis = {kpi.name: evaluated(kpi.tree, value_of) for kpi in engine.setup.kpis}
    for name in (name for name, value in kpis.items() if not math.isfinite(value)):
        log.warning("The KPI %s has no finite value, as when it divides by zero. Guard it with `if`.", name)
    return kpis
