"""Turning models into FMUs."""
