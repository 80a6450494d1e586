"""A whole system as one FMU. See docs/system-fmu.md."""
