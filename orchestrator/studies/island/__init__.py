"""An island with diesel sets, PV and a battery that shaves the daily peak."""
