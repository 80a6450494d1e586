"""The loop of a recorded run: as fast as it can go, or paced."""

import math
from collections.abc import Callable
from contextlib import closing, nullcontext

from cosim.master.display import Display
from cosim.master.engine import Engine
from cosim.master.interrupts import Interrupts
from cosim.master.keeper import Keeper
from cosim.master.pacing import Pacer, responsive

_SHORTEST_BURST = 10


def step_to_the_end(
    engine: Engine,
    keeper: Keeper,
    pacer: Pacer | None,
    progress: bool | None,
    when_stuck: Callable[[], None] | None,
) -> None:
    """Raises KeyboardInterrupt after Ctrl-C, with a checkpoint if that came between two instants."""
    clock = engine.plan.clock
    with (
        closing(Display(engine, progress)) as display,
        Interrupts(engine.machine.control, when_stuck) as interrupts,
        responsive() if pacer else nullcontext(),
    ):
        while not engine.ended and not interrupts.requested:
            if not pacer:
                engine.run_towards(clock.time(clock.last))
                keeper.make_room()
            elif pacer.wait(float(engine.time)):
                _run_what_is_due(engine, keeper, pacer)
            display.update()
            keeper.keep_up()
        while pacer and not interrupts.requested and not pacer.wait(float(engine.time)):
            display.update()  # the last step takes its time too
    if not engine.ended:
        keeper.save_checkpoint()
        raise KeyboardInterrupt
    engine.record_last_row()


def _run_what_is_due(engine: Engine, keeper: Keeper, pacer: Pacer) -> None:
    """One instant or, when far behind, all that are late: one by one they might never catch up."""
    target = engine.after_next_instant()
    while engine.time < target and not engine.ended:
        engine.run_towards(target)
        keeper.make_room()
    if not (beat := engine.beat) or (late := pacer.overdue(float(target), float(beat))) < _SHORTEST_BURST:
        return
    engine.run_towards(target + late * beat)
    keeper.make_room()
    if count := math.ceil((engine.time - target) / beat):
        pacer.note_burst(float(target + (count - 1) * beat), count)
