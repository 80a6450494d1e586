"""The master: the plan, and the two runners that step through it."""
