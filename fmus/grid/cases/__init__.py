"""Readers of network files. Each gives a `Case`."""
