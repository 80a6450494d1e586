"""The loop of a recorded run: as fast as it can go, or paced."""

from collections.abc import Callable
from contextlib import closing, nullcontext

from cosim.master.display import Display
from cosim.master.engine import Engine
from cosim.master.interrupts import Interrupts
from cosim.master.keeper import Keeper
from cosim.master.pacing import Pacer, responsive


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
        Interrupts(when_stuck) as interrupts,
        responsive() if pacer else nullcontext(),
    ):
        while not engine.ended and not interrupts.requested:
            if not pacer:
                engine.run_towards(clock.time(clock.last))
                keeper.make_room()
            elif pacer.wait(float(engine.time)):
                _run_one_instant(engine, keeper)
            display.update()
            keeper.keep_up()
        while pacer and not interrupts.requested and not pacer.wait(float(engine.time)):
            display.update()  # the last step takes its time too
    if not engine.ended:
        keeper.save_checkpoint()
        raise KeyboardInterrupt
    engine.record_last_row()


def _run_one_instant(engine: Engine, keeper: Keeper) -> None:
    target = engine.after_next_instant()
    while engine.time < target and not engine.ended:
        engine.run_towards(target)
        keeper.make_room()
