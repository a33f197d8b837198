"""Read an outage list that is a table. Rows of one name go out together."""

from aaopf.files.cells import Tabular
from aaopf.files.sheets import normal, read_sheet, title_of
from aaopf.files.text import loose, quoted
from aaopf.inputs.outages.elements import NOUNS, Elements, Listing

# Each column, and other titles that would be a silent loss if they were ignored.
COLUMNS = {
    "name": ("outage", "label", "contingency"),
    "branch": ("branches", "branchrow", "branchid"),
    "generator": ("gen", "unit", "machine", "genrow"),
    "dc_line": ("dc", "hvdc", "dclink"),
}
_EQUIPMENT = (
    "bus",
    "load",
    "shunt",
    "source",
    "storage",
    "battery",
    "line",
    "transformer",
    "trafo",
)


def read_outage_table(table: Tabular, elements: Elements) -> Listing:
    names = (each.name for kind in elements.of.values() for each in kind.values())
    sheet = read_sheet(table, COLUMNS, "outages", names=names)
    kinds = "branch, generator or dc_line"
    if NOUNS.keys().isdisjoint(sheet.columns):
        raise sheet.place.error(sheet.header_line, f"it needs a column {kinds}")
    for title, cells in sheet.unread.items():
        if cells and normal(title) in _EQUIPMENT:
            cause = f"column {quoted(title)} is not read: an outage is of a {kinds}"
            raise sheet.place.error(min(cells), cause)
    listing, labels = Listing(sheet.place, warnings=list(sheet.warnings)), dict[str, str]()
    unnamed = [line for line, row in sheet.rows if "name" not in row]
    for line, row in sheet.rows:
        try:
            out = [elements.find(kind, row[kind]) for kind in NOUNS if kind in row]
        except ValueError as error:
            raise sheet.place.error(line, str(error)) from None
        if not out:
            raise sheet.place.error(line, f"this row names no {kinds}")
        name = title_of(row["name"]) if "name" in row else " + ".join(each.label for each in out)
        if "name" not in row and loose(name) in labels:
            continue
        label = labels.setdefault(loose(name), " ".join(name.split()))
        listing.entries += [(label, each) for each in out]
    if 0 < len(unnamed) < len(sheet.rows):
        listing.warnings.append(
            f"{sheet.place.at(unnamed[0])}: a row with no name is an outage of its own. "
            "Repeat the name in each row that goes out together."
        )
    listing.warnings += (f"{sheet.place}: {note}" for note in elements.notes[:1])
    return listing
