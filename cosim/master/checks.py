"""Checks a system against the options of a run, without starting any component."""

import logging
from dataclasses import replace

from cosim.duration import format_duration
from cosim.errors import SetupError
from cosim.master.options import OPEN_ENDED, Context, RunOptions
from cosim.master.setup import Setup
from cosim.results.result import Result
from cosim.system import System, checked

log = logging.getLogger("cosim.master")


def check(system: System, options: RunOptions, context: Context) -> Setup:
    stop = options.stop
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
    if options.replay:
        recorded = Result.open(options.replay).summary["time_s"]
        if setup.span.stop is None or float(setup.span.stop) > recorded:
            log.info("The replay ends where its recording does, at %s.", format_duration(recorded))
            return check(system, replace(options, stop=recorded, replay=None), context)
    if setup.span.stop is None and not context.broken:
        if stop != OPEN_ENDED:
            raise SetupError("The run has no stop time. Give one, such as --stop 1h.")
        if not options.realtime:
            raise SetupError(
                "An open-ended run would fill the disk. Pace it with --realtime, or give a stop time."
            )
    return setup
