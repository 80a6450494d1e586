"""Reading and resampling time series."""

from cosim.series.series import Series
from cosim.series.table import Table, read_columns, read_series
from cosim.series.writer import write_csv

__all__ = ["Series", "Table", "read_columns", "read_series", "write_csv"]
