"""Give a study its uncertain sources: from a table, or as a share of its loads and renewables."""

from aaopf.inputs.tables.uncertainty.reader import (
    parameter_error,
    read_sources,
    series_columns,
    with_table,
)
from aaopf.inputs.tables.uncertainty.records import group_records, parameter_records, records
from aaopf.inputs.tables.uncertainty.shares import with_load_deviation, with_renewables

__all__ = [
    "group_records",
    "parameter_error",
    "parameter_records",
    "read_sources",
    "records",
    "series_columns",
    "with_load_deviation",
    "with_renewables",
    "with_table",
]
