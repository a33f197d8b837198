"""Read one scenario back from a study's scenarios.csv, or from its table in memory."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.text import quoted, read_text
from aaopf.study import Study
from aaopf.study.blocks import Floats
from aaopf.study.spreadsheet import SCENARIO_FIELDS, as_text, scenario_columns

if TYPE_CHECKING:
    from pandas import DataFrame


def read_scenario(given: "Path | DataFrame", number: int, study: Study) -> Floats:
    """The noise that gives each source its value in the scenario."""
    where = given if isinstance(given, Path) else "the scenarios table"
    row, line = _from_file(given, number) if isinstance(given, Path) else _from_frame(given, number)
    if row is None:
        raise InputError(f"{where}: there is no scenario {number}")
    header, noise = line and 1, dict[int, float]()
    for span, column in zip(study.spans, scenario_columns(study.spans), strict=True):
        name, cell = quoted(column), row.get(as_text(column), row.get(column))
        if cell is None:
            raise InputError.at(where, header, f"no column is named {name}; is it this study's?")
        try:
            value = float(cell)
        except ValueError:
            raise InputError.at(where, line, f"{quoted(cell)} is not a number") from None
        rounding = 1e-8 * max(1, abs(span.low), abs(span.high))
        if not span.low - rounding <= value <= span.high + rounding:
            cause = f"{name} is {value:g}, outside {span.low:g} to {span.high:g}"
            raise InputError.at(where, line, f"{cause}, its range in this study")
        if span.half_width:
            shared = noise.setdefault(span.symbol, span.noise_of(value))
            if abs(shared - span.noise_of(value)) > 0.01:
                raise InputError.at(
                    where, line, f"{name} does not move with the rest of its symbol"
                )
    if len(row.keys() - {"time"}) > len(study.spans) + len(SCENARIO_FIELDS):
        cause = "it has more sources than this study. Give the same uncertainty as in that run."
        raise InputError.at(where, header, cause)
    return np.clip([noise.get(place, 0.0) for place in range(len(study.symbols))], -1, 1)


def _from_file(path: Path, number: int) -> tuple[Mapping[str, Any] | None, int | None]:
    reader = csv.DictReader(io.StringIO(read_text(path, limits.CASE_BYTES)))
    try:
        row = next((row for row in reader if row.get("scenario") == str(number)), None)
    except csv.Error as error:
        raise InputError.at(path, reader.line_num, str(error)) from error
    return row, reader.line_num


def _from_frame(frame: "DataFrame", number: int) -> tuple[Mapping[str, Any] | None, None]:
    rows = frame.reset_index(drop=frame.index.name != "scenario").to_dict("records")
    return next((row for row in rows if row.get("scenario") == number), None), None
