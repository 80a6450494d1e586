"""Reading and resampling time series."""
