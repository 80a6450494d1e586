"""Recording, reading back, plots and the report."""
