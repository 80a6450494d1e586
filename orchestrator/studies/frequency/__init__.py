"""An island that loses a diesel set."""
