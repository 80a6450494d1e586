"""Python to C. `program.translate` is the way in."""
