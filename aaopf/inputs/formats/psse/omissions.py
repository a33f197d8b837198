"""Find the equipment in service that changes the flows, and that the model has no place for."""

from collections import defaultdict

from aaopf.files.text import quoted
from aaopf.inputs.formats.psse.dclines import vsc_is_on
from aaopf.inputs.formats.psse.equipment import is_closed
from aaopf.inputs.formats.psse.network import Network
from aaopf.inputs.formats.psse.records import Document, Record
from aaopf.study.islands import islands

# By a substation terminal's type: the section of its equipment, and the fields of ID and status.
_TERMINALS = {
    "L": ("load", "loadid", "stat"),
    "F": ("fixshunt", "shntid", "stat"),
    "M": ("generator", "machid", "stat"),
    "S": ("swshunt", "shntid", "stat"),
    "I": ("indmach", "imid", "stat"),
    "B": ("acline", "ckt", "stat"),
    "2": ("transformer", "ckt", "stat"),
    "D": ("twotermdc", "name", "mdc"),
    "V": ("vscdc", "name", "mdc"),
    "N": ("ntermdc", "name", "mdc"),
    "A": ("facts", "name", "mode"),
}
_OPEN_WINDING = {2: "jbus", 3: "kbus", 4: "ibus"}  # by a transformer's STAT


def note_omissions(network: Network) -> None:
    document = network.document
    for record in document["ntermdc"]:
        if record.whole("mdc", 0):
            network.omit("multi-terminal DC line {}", quoted(record.text("name")))
    for record in document["facts"]:
        if record.whole("mode", 1) and network.bus(record).live:
            network.omit("FACTS device {}", quoted(record.text("name")))
    for record in document["gne"]:
        if record.whole("stat", 1):
            network.omit("GNE device {}", quoted(record.text("name")))
    for record in document["indmach"]:
        if record.in_service and (bus := network.bus(record)).live:
            network.omit("the induction machine at bus {}", bus.number)
    if document["subnode"]:
        _compare_substations(network)


def _compare_substations(network: Network) -> None:
    """The model has the file's buses, so closed switches must join each, and join no two."""
    document = network.document
    bus_of = {_node(node, "inode"): node.whole("ibus") for node in document["subnode"]}
    part_of = _connected_parts(document)
    idle = _idle_equipment(document)
    parts, buses = defaultdict(set), defaultdict(set)
    for terminal in document["subterm"]:
        if (node := _node(terminal, "inode")) not in bus_of:
            raise terminal.wrong("inode", "but its substation has no such node")
        bus, kind = bus_of[node], terminal.text("type").upper().replace("3", "2")
        key = _identity(kind, terminal, "eqid")
        is_idle = (key, None) in idle or (key, bus) in idle
        if not is_idle and bus in network.buses and network.buses[bus].live:
            parts[bus].add(part_of.get(node))
            buses[part_of.get(node)].add(bus)
    for bus, own in parts.items():
        if len(own) > 1 or None in own:
            network.omit("the open substation switches or nodes that split bus {}", bus)
        elif any(len(buses[part]) > 1 for part in own):
            network.omit("the closed substation switches that join bus {}", bus)


def _node(record: Record, field: str) -> tuple[int, int]:
    return record.whole("isub"), record.whole(field)


def _connected_parts(document: Document) -> dict[tuple[int, int], int]:
    """The part that closed switches make of each node in service."""
    nodes = [_node(node, "inode") for node in document["subnode"] if node.in_service]
    place = {node: k for k, node in enumerate(nodes)}
    closed = [(_node(s, "inode"), _node(s, "jnode")) for s in document["subswd"] if is_closed(s)]
    links = [(place[one], place[other]) for one, other in closed if {one, other} <= place.keys()]
    found = islands(range(len(nodes)), [k for k, _ in links], [k for _, k in links])
    return {nodes[k]: part for part, members in enumerate(found) for k in members}


def _idle_equipment(document: Document) -> set[tuple[object, int | None]]:
    """What is out of service: at all its buses (None), or at one."""
    idle: set[tuple[object, int | None]] = set()
    for kind, (section, name, status) in _TERMINALS.items():
        for record in (*document[section], *(document["sysswd"] if kind == "B" else ())):
            code = vsc_is_on(record) if kind == "V" else record.whole(status, 1)
            if not code:
                idle.add((_identity(kind, record, name), None))
            elif kind == "2" and code in _OPEN_WINDING:
                idle.add((_identity(kind, record, name), abs(record.whole(_OPEN_WINDING[code]))))
    return idle


def _identity(kind: str, record: Record, name: str) -> object:
    """What a terminal and its equipment's record have in common."""
    fields = () if kind in "DVNA" else ("ibus", "jbus", "kbus")
    buses = frozenset(abs(record.whole(field, 0)) for field in fields) - {0}
    return kind, buses, record.text(name, "1")
