"""A wind microgrid that makes up for its forecast error."""
