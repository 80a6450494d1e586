"""Storage for a PV household, sized from probabilistic forecasts."""
