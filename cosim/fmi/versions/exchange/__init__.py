"""Model Exchange: the FMU gives the equations, and CVode integrates them between events."""
