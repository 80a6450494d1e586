"""DynamicGrid against ANDES, on the cases that ANDES ships."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import andes
import numpy as np

from cosim import System
from cosim.export import export_fmu
from fmus import DynamicGrid
from validation.section import OURS, THEIRS, Section, panels

EVENT, STOP, STEP = 0.2, 4.0, 0.05  # s
FINE = 1 / 800  # s; ANDES's step
FAULT_REACTANCE = 1e-2  # ANDES does not find its way back from a bolted fault in every case


@dataclass(frozen=True)
class Trial:
    title: str
    case: str
    fault: tuple[int, float] | None = None  # the bus, and for how long
    line: tuple[int, int] | None = None  # the first between these buses opens
    machine: int | None = None  # the bus whose machine trips


TRIALS = (
    Trial("a line opens", "kundur", line=(8, 9)),
    Trial("fault of 100 ms at bus 8", "kundur", fault=(8, 0.1)),
    Trial("the machine at bus 21 trips", "npcc", machine=21),
    Trial("fault of 100 ms at bus 2", "npcc", fault=(2, 0.1)),
)


def files(case: str, folder: Path) -> tuple[Path, Path]:
    """ANDES keeps events in the DYR file, so a copy without them is made."""
    raw = Path(andes.get_case(f"{case}/{case}.raw"))
    text = re.sub(r".*'Toggle'.*\n?", "", raw.with_name(f"{case}_full.dyr").read_text())
    dyr = folder / f"{case}.dyr"
    dyr.write_text(text)
    return raw, dyr


def prepared_andes(trial: Trial, raw: Path, dyr: Path, step: float, stop: float):
    grid = andes.load(str(raw), addfile=str(dyr), setup=False, default_config=True, no_output=True)
    if trial.fault:
        bus, duration = trial.fault
        grid.add("Fault", {"bus": bus, "tf": EVENT, "tc": EVENT + duration, "xf": FAULT_REACTANCE})
    if trial.line:
        position = list(zip(grid.Line.bus1.v, grid.Line.bus2.v, strict=True)).index(trial.line)
        grid.add("Toggle", {"model": "Line", "dev": grid.Line.idx.v[position], "t": EVENT})
    if trial.machine:
        device = grid.GENROU.idx.v[grid.GENROU.bus.v.index(trial.machine)]
        grid.add("Toggle", {"model": "SynGen", "dev": device, "t": EVENT})
    grid.setup()
    grid.TDS.config.tf, grid.TDS.config.tstep, grid.TDS.config.no_tqdm = stop, step, 1
    grid.TDS.config.criteria = 0  # a tripped machine's angle drifts away, which is no loss of stability
    return grid


def in_andes(trial: Trial, raw: Path, dyr: Path, step: float):
    """Signals under DynamicGrid's names, and the number of regulators that reach their ceiling."""
    grid = prepared_andes(trial, raw, dyr, step, STOP)
    grid.PFlow.config.tol = grid.TDS.config.tol = 1e-8
    if not (grid.PFlow.run() and grid.TDS.run()):
        raise SystemExit(f"ANDES did not solve {trial}.")
    history, signals = grid.dae.ts, {}
    for bus, address in zip(grid.Bus.idx.v, grid.Bus.v.a, strict=True):
        signals[f"bus_{bus}_voltage"] = history.y[:, address]
    for model in (grid.GENROU, grid.GENCLS):
        for bus, generator, address in zip(model.bus.v, model.gen.v, model.omega.a, strict=True):
            if bus != trial.machine:
                name = f"gen_{bus}_{str(grid.StaticGen.get('subidx', generator)).strip().removesuffix('.0')}"
                signals[f"{name}_frequency"] = grid.config.freq * history.x[:, address]
    exciters = grid.EXDC2 if grid.EXDC2.n else grid.IEEEX1
    at_ceiling = int((history.x[:, exciters.LA_y.a] >= exciters.VRMAX.v - 1e-6).any(axis=0).sum())
    return np.array(history.t), signals, at_ceiling


def scheduled(trial: Trial, grid: Path, step: float) -> System:
    system = System(step=step)
    system.add("grid", grid)
    if trial.fault:
        system.schedule(f"grid.bus_{trial.fault[0]}_fault", at=EVENT, set=True)
        system.schedule(f"grid.bus_{trial.fault[0]}_fault", at=EVENT + trial.fault[1], set=False)
    if trial.line:
        system.schedule("grid.line_{}_{}_1_connected".format(*trial.line), at=EVENT, set=False)
    if trial.machine:
        system.schedule(f"grid.gen_{trial.machine}_1_connected", at=EVENT, set=False)
    return system


def sections() -> list[Section]:
    andes.config_logger(stream_level=40)
    figure, axes = panels(3)
    rows, worst = [], np.zeros(2)
    with tempfile.TemporaryDirectory() as name:
        for trial in TRIALS:
            raw, dyr = files(trial.case, Path(name))
            if not (fmu := dyr.with_suffix(".fmu")).exists():
                export_fmu(DynamicGrid(raw, dyr, fault_reactance=FAULT_REACTANCE), fmu)
            times, theirs, at_ceiling = in_andes(trial, raw, dyr, FINE)
            ours = scheduled(trial, fmu, STEP).run(stop=STOP).to_pandas()
            points = STEP * np.arange(len(ours))
            errors = np.zeros(2)
            for signal, values in theirs.items():
                # Just before each point, as both have two values at a switching.
                error = np.abs(ours[f"grid.{signal}"] - np.interp(points - 1e-9, times, values)).max()
                kind = int(signal.endswith("voltage"))
                errors[kind] = max(errors[kind], error)
            worst = np.maximum(worst, errors)
            rows.append(
                f"| `{trial.case}` | {trial.title} | {at_ceiling} | {errors[0]:.0e} | {errors[1]:.0e} |"
            )
            shown = {
                TRIALS[1]: {0: "gen_3_1_frequency", 1: "bus_8_voltage"},
                TRIALS[3]: {2: "gen_21_1_frequency"},
            }
            for panel, signal in shown.get(trial, {}).items():
                axes[panel].plot(times, theirs[signal], color=THEIRS, linewidth=2, label="ANDES")
                axes[panel].plot(points, ours[f"grid.{signal}"], ".", color=OURS, markersize=4, label="cosim")
                label = "Voltage (pu)" if panel == 1 else "Frequency (Hz)"
                axes[panel].set(title=f"{trial.case}: {signal}", xlabel="Time (s)", ylabel=label)
    axes[1].legend()
    table = "\n".join(rows)
    text = f"""\
ANDES {andes.__version__} ships both cases. `kundur` has 10 buses and four machines with GENROU, EXDC2 and
TGOV1. `npcc` has 140 buses and 48 machines with GENROU or GENCLS, IEEEX1 and TGOV1. ANDES takes steps of
{1000 * FINE:g} ms. `DynamicGrid` runs as an exported FMU with its default settings, and a fault has a
reactance of {FAULT_REACTANCE:g} pu. The table gives the largest difference of any machine or bus, every
{1000 * STEP:g} ms for {STOP:g} s.

| case | event | regulators that reach their ceiling | frequency (Hz) | voltage (pu) |
|---|---|---|---|---|
{table}

The differences after a fault are mostly ANDES's own error. On `kundur`, they halve when its step is halved,
and do not change when `DynamicGrid`'s tolerance is a thousand times tighter.

This shows agreement with ANDES alone, under [its conventions](plants/dynamic-grid.md#conventions). Nothing
has been compared with PSS/E, PowerFactory or a measurement. GENSAL, DEGOV1, HYGOV, the converters, ZIP
loads and load shedding are not part of it. The tests hold those to closed forms and transfer functions.
"""
    return [
        Section(
            name="dynamic-grid",
            title="Dynamic grid",
            models="`DynamicGrid`",
            reference="ANDES: faults and trips on 10 and 140 buses",
            error=f"at most {worst[0]:.0e} Hz and {worst[1]:.0e} pu",
            text=text,
            figure=figure,
        )
    ]
