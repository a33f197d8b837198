"""Read one scenario back from a study's scenarios.csv."""

import csv
import io
from pathlib import Path

import numpy as np

from aaopf.errors import InputError
from aaopf.inputs import limits
from aaopf.inputs.text import quoted, read_text
from aaopf.modeldata import Floats
from aaopf.spreadsheet import SCENARIO_FIELDS, as_text, scenario_columns
from aaopf.study import Study


def read_scenario(path: Path, number: int, study: Study) -> Floats:
    """The noise that gives each source its value in the scenario."""
    reader = csv.DictReader(io.StringIO(read_text(path, limits.CASE_BYTES)))
    try:
        row = next((row for row in reader if row.get("scenario") == str(number)), None)
    except csv.Error as error:
        raise InputError.at(path, reader.line_num, str(error)) from error
    if row is None:
        raise InputError(f"{path}: there is no scenario {number}")
    noise = []
    for symbol, column in zip(study.symbols, scenario_columns(study.symbols), strict=True):
        cell = row.get(as_text(column))
        if cell is None:
            raise InputError.at(
                path, 1, f"no column is named {quoted(column)}; is it this study's?"
            )
        try:
            value = float(cell)
        except ValueError:
            raise InputError.at(path, reader.line_num, f"{quoted(cell)} is not a number") from None
        rounding = 1e-8 * max(1, abs(symbol.low), abs(symbol.high))
        if not symbol.low - rounding <= value <= symbol.high + rounding:
            cause = f"{quoted(column)} is {value:g}, outside {symbol.low:g} to {symbol.high:g}"
            raise InputError.at(path, reader.line_num, f"{cause}, its range in this study")
        width = symbol.high - symbol.low
        noise.append((2 * value - symbol.low - symbol.high) / width if width else 0.0)
    if len(reader.fieldnames or ()) > len(noise) + len(SCENARIO_FIELDS):
        cause = "it has more sources than this study. Give the same uncertainty as in that run."
        raise InputError.at(path, 1, cause)
    return np.clip(noise, -1, 1)
