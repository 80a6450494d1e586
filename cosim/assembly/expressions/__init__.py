"""Expressions over signals: parsed, checked for their units, and kept as trees of elementary functions."""
