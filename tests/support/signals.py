"""Systems whose signals are given numbers, for tests of expressions."""

from cosim import Input, Model, Output, Series, System, Table


class Sink(Model):
    sampled = True

    def __init__(self, unit=""):
        super().__init__()
        self.declare("u", Input(0.0, unit))
        self.declare("y", Output(0.0, unit))

    def step(self, t, dt):
        self.y = self.u


def constants(**values):
    """Each is a number, or a number and its unit."""
    pairs = {name: value if isinstance(value, tuple) else (value, "") for name, value in values.items()}
    return Table([Series(name, [0, 1e6], [x, x], unit) for name, (x, unit) in pairs.items()])


def fed(expression, unit="", kernel=None, options=None, **values):
    """What an input in `unit` gets from an expression over the columns `s.NAME`."""
    system = System(1)
    system.add("s", constants(**values))
    system.add("sink", Sink(unit), native=False)
    system.connect(expression, "sink.u", **(options or {}))
    with system.start(stop=1, kernel=kernel) as simulation:
        simulation.advance(1)
        return simulation["sink.y"]
