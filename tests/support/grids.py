"""Small networks, written as PSS/E files on a base of 100 MVA."""

from cosim.model.declaration import initialize
from fmus import DynamicGrid


def raw(buses, generators, lines, loads=(), transformers=(), shunts=()):
    """`buses` maps numbers to types. A generator is (bus, MW, MVA, x), and a line (from, to, r, x)."""

    def record(one, template):
        return one if isinstance(one, str) else template.format(*one)

    sections = [
        [f"{number},'B{number}',20.0,{kind}" for number, kind in buses.items()],
        [record(one, "{},'1',1,1,1,{},{}") for one in loads],
        shunts,
        [record(one, "{},'1',{},0,9999,-9999,1.0,0,{},0,{}") for one in generators],
        [record(one, "{},{},'1',{},{},0,100") for one in lines],
        transformers,
    ]
    return (
        "0, 100.0, 33, 0, 1, 50.0\ntitle\n\n"
        + "".join("\n".join([*one, "0 / END\n"]) for one in sections)
        + "Q\n"
    )


def written(folder, text, name="case.raw"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def started(folder, network, dynamics, cls=DynamicGrid, **values):
    grid = cls(written(folder, network), written(folder, dynamics, "case.dyr"), **values)
    initialize(grid)
    return grid


def advance(grid, seconds, step=None, **inputs):
    """Steps a started grid in Python, after setting these inputs."""
    for name, value in inputs.items():
        assert hasattr(grid, name), name
        setattr(grid, name, value)
    for _ in range(round(seconds / (step or seconds))):
        now = getattr(grid, "now", 0.0)
        grid.step(now, step or seconds)
        grid.now = now + (step or seconds)
    return grid
