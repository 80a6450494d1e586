"""An industrial prosumer that dispatches its stores by a price forecast."""
