"""DynamicGrid's speed against real time and against ANDES, and how its cost grows with the network.

usage: python benchmarks/dynamic_grid.py [--areas 2 40] [--no-andes]

Every 20 s a line opens, and 10 s later it closes again. cosim runs the exported FMU with its default
internal step and a communication step of 50 ms. ANDES takes its default step of 1/30 s. Times are CPU times
of the stepping alone: for cosim, the best of three long runs less a short one. The comparison needs the
validation extra, since the cases are those that ANDES ships.
"""

import argparse
import logging
import os
import re
import tempfile
import time
from pathlib import Path

from cosim import System
from cosim.export import export_fmu
from fmus import DynamicGrid

PERIOD, STEP = 20.0, 0.05  # s
MACHINE = """{0} 'GENROU' 1 6.5 0.04 0.6 0.06 4.0 0 1.8 1.7 0.3 0.55 0.25 0.15 0.1 0.4 /
{0} 'SEXS' 1 0.1 10 100 0.1 0 5 /
{0} 'TGOV1' 1 0.05 0.5 1.2 0 2.1 7 0 /
"""


def synthetic(areas, folder):
    """A ring of meshed areas, each of seven buses and two machines."""
    buses, loads, generators, lines, dynamics = [], [], [], [], ""
    for area in range(areas):
        first = 10 * area
        for bus in range(first + 1, first + 8):
            buses.append(f"{bus},'',230,{3 if bus == 1 else 2 if bus <= first + 2 else 1}")
            if bus > first + 2:
                loads.append(f"{bus},'1',1,1,1,40,10")
            else:
                generators.append(f"{bus},'1',100.35,0,999,-999,1.03,0,200,0,0.25")
                dynamics += MACHINE.format(bus)
        pairs = [(first + a, first + b) for a, b in ((1, 3), (2, 5), (3, 4), (4, 5), (5, 6), (6, 7), (3, 7))]
        pairs += [(first + 4 + 2 * side, 10 * ((area + 1) % areas) + 3 + 4 * side) for side in range(2)]
        lines += [f"{start},{end},'1',0.002,0.05,0.04" for start, end in pairs]
    sections = ["\n".join([*records, "0 /"]) for records in (buses, loads, [], generators, lines, [])]
    raw, dyr = folder / f"ring{areas}.raw", folder / f"ring{areas}.dyr"
    raw.write_text("\n".join(["0, 100.0, 33, 0, 1, 60.0", "synthetic", "", *sections, "Q\n"]))
    dyr.write_text(dynamics)
    return f"synthetic, {areas} areas", raw, dyr, (3, 4)


def shipped(folder):
    import andes

    for case, line in (("kundur", (8, 9)), ("ieee14", (2, 4)), ("npcc", (1, 2))):
        raw, dyr = Path(andes.get_case(f"{case}/{case}.raw")), folder / f"{case}.dyr"
        if case == "ieee14":  # its own controls are not among the models
            dyr.write_text("".join(MACHINE.format(bus) for bus in (1, 2, 3, 6, 8)))
        else:
            dyr.write_text(re.sub(r".*'Toggle'.*\n?", "", raw.with_name(f"{case}_full.dyr").read_text()))
        yield case, raw, dyr, line


def cpu():
    return sum(os.times()[2:4]) + time.process_time()  # with the compiler's


def in_cosim(raw, dyr, line):
    """Buses, machines, and the seconds to build, to start a run and to simulate one second."""
    begin = cpu()
    grid = DynamicGrid(raw, dyr)
    fmu = export_fmu(grid, dyr.with_suffix(".fmu"))
    built = cpu() - begin
    buses = sum(bool(re.fullmatch(r"bus_\d+_voltage", name)) for name in vars(grid))

    def timed(periods):
        system = System(step=STEP)
        system.add("grid", fmu)
        for start in (PERIOD * period + 1 for period in range(periods)):
            system.schedule(
                "grid.line_{}_{}_1_connected".format(*line), at=start, until=start + 10, set=False
            )
        begin = cpu()
        final = system.run(stop=max(PERIOD * periods, STEP), every=1, signals=["grid.frequency"]).final
        if final["grid.collapse_time"] >= 0 or final["grid.out_of_step_time"] >= 0:
            raise SystemExit(f"{raw.name} did not stay stable.")
        return cpu() - begin

    periods = max(1000 // buses, 5)
    short, long = (min(timed(count) for _ in range(3)) for count in (0, periods))
    return buses, dyr.read_text().count("'GEN"), built, short, (long - short) / (periods * PERIOD)


def in_andes(raw, dyr, line):
    import andes

    andes.config_logger(stream_level=40)
    grid = andes.load(str(raw), addfile=str(dyr), setup=False, default_config=True, no_output=True)
    position = list(zip(grid.Line.bus1.v, grid.Line.bus2.v, strict=True)).index(line)
    for at in (1, 11):
        grid.add("Toggle", {"model": "Line", "dev": grid.Line.idx.v[position], "t": at})
    grid.setup()
    grid.TDS.config.tf, grid.TDS.config.no_tqdm = PERIOD, 1
    grid.PFlow.run()
    grid.TDS.init()
    begin = cpu()
    if not grid.TDS.run():
        raise SystemExit(f"ANDES did not solve {raw.name}.")
    return (cpu() - begin) / PERIOD


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--areas", type=int, nargs="*", default=[2, 40])
    parser.add_argument("--no-andes", action="store_true")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| case | buses | machines | build (s) | start (s) | × real time | µs per bus and s | × ANDES |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        compared = [] if options.no_andes else list(shipped(Path(name)))
        for case in compared + [synthetic(areas, Path(name)) for areas in options.areas]:
            buses, machines, built, start, cost = in_cosim(*case[1:])
            ratio = f"{in_andes(*case[1:]) / cost:,.0f}" if case in compared else ""
            speed = f"{1 / cost:,.0f} | {1e6 * cost / buses:.0f} | {ratio}"
            print(f"| {case[0]} | {buses} | {machines} | {built:.0f} | {start:.2f} | {speed} |", flush=True)


if __name__ == "__main__":
    main()
