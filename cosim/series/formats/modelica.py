"""The text format of Modelica's CombiTimeTable: "#1", then "double name(rows, columns)" and the rows."""

import re
from dataclasses import replace

from cosim.series.formats.delimited import read_delimited
from cosim.series.formats.opening import only_table
from cosim.series.options import ReadOptions
from cosim.series.sheet.grid import Grid

TABLE = re.compile(
    rb"^[ \t]*(?:double|float)[ \t]+(\w+)[ \t]*\( *(\d{1,12}) *, *(\d{1,12}) *\)(.*)$", re.MULTILINE
)


def read_modelica_table(label: str, data: bytes, options: ReadOptions) -> Grid:
    tables = list(TABLE.finditer(data))
    names = [table[1].decode() for table in tables]
    place = names.index(only_table(label, names, options.sheet))
    table = tables[place]
    body = data[table.end() : tables[place + 1].start() if place + 1 < len(tables) else None]
    numbers = re.sub(rb"#.*", b"", body).replace(b",", b" ").replace(b";", b" ")
    above = b"\n" * data.count(b"\n", 0, table.end())
    grid = read_delimited(label, above + numbers, replace(options, delimiter="space", header_line=0))
    shape, declared = (len(grid.lines), len(grid.columns)), (int(table[2]), int(table[3]))
    if shape != declared:
        text = (
            f"{names[place]} is declared as {declared[0]} by {declared[1]}, but is {shape[0]} by {shape[1]}"
        )
        if shape[1] != declared[1]:
            raise grid.fault(f"{text}. Write one row on each line.")
        grid.warn(f"{text}. All its rows are read.")
    grid.prose = [line.decode() for line in re.findall(rb"#.*", body[:200_000])]
    grid.units, grid.form = {0: "s"}, f"Modelica table {names[place]}"
    return grid
