"""A wind farm, a battery and a model predictive controller on an island grid."""
