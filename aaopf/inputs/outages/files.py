"""Tell the kinds of outage list apart."""

import os
import re
from pathlib import Path

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.cells import Tabular
from aaopf.files.text import read_text
from aaopf.inputs.outages.change_table import read_change_table
from aaopf.inputs.outages.con import read_con
from aaopf.inputs.outages.elements import Elements, Listing
from aaopf.inputs.outages.rows import read_outage_table
from aaopf.options import OUTAGE_LISTS

_CONTINGENCY = re.compile(r"^\s*CONTINGENCY[ \t]+[^,;\t\n]+$", re.IGNORECASE | re.MULTILINE)


def read_list(source: Tabular, elements: Elements) -> Listing:
    if not isinstance(source, str | os.PathLike):
        return read_outage_table(source, elements)
    path = Path(source)
    suffix = path.suffix.lower()
    if not suffix and not path.exists():
        raise InputError(
            f"{path}: no such file. --outages takes {', '.join(OUTAGE_LISTS)} or a file."
        )
    if suffix in (".m", ".con", ".txt"):
        text = read_text(path, limits.UNCERTAINTY_BYTES)
        if suffix == ".m":
            return read_change_table(text, path, elements)
        if suffix == ".con" or _CONTINGENCY.search(text):
            return read_con(text, path, elements)
    return read_outage_table(source, elements)
