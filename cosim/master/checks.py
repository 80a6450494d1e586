"""Checks a system against the options of a run, without starting any component."""

from cosim.errors import SetupError
from cosim.master.options import OPEN_ENDED, Context, RunOptions
from cosim.master.setup import Setup
from cosim.results.result import Result
from cosim.system import System, checked


def check(system: System, options: RunOptions, context: Context) -> Setup:
    stop = options.stop
    if options.replay and stop in (None, OPEN_ENDED):
        stop = Result.open(options.replay).summary["time_s"]
    setup = checked(
        system,
        options.start,
        None if stop == OPEN_ENDED else stop,
        options.every,
        options.signals,
        to_the_end=True,
        timezone=options.timezone,
        origin=context.origin,
        ignore=context.broken,
    )
    if setup.span.stop is None and not context.broken:
        if stop != OPEN_ENDED:
            raise SetupError("The run has no stop time. Give one, such as --stop 1h.")
        if not options.realtime:
            raise SetupError(
                "An open-ended run would fill the disk. Pace it with --realtime, or give a stop time."
            )
    return setup
