"""The live panel: one page on loopback that shows a run, and through which an operator changes it."""
