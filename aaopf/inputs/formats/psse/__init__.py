"""Read a PSS/E power flow case, a .raw or a .rawx file, into MATPOWER's case struct.

raw.py and rawx.py turn a file into the same records. The other modules turn those into a network.
"""

from pathlib import Path

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.text import read_text
from aaopf.inputs.formats.casefile import CaseStruct
from aaopf.inputs.formats.psse import dclines, equipment, omissions, transformers
from aaopf.inputs.formats.psse.network import Network
from aaopf.inputs.formats.psse.raw import parse_raw
from aaopf.inputs.formats.psse.rawx import parse_rawx

__all__ = ["read_psse"]


def read_psse(path: Path) -> CaseStruct:
    text = read_text(path, limits.CASE_BYTES)
    document = (parse_rawx if text.lstrip().startswith("{") else parse_raw)(text, path)
    network = Network(document)
    try:
        # This order numbers the generators and branches, and users' files refer to those numbers.
        equipment.add_generators(network)
        equipment.add_loads(network)
        equipment.add_shunts(network)
        equipment.add_lines(network)
        transformers.add_transformers(network)
        equipment.add_switches(network)
        dclines.add_dc_lines(network)
    except ArithmeticError:
        raise InputError(f"{path}: it holds numbers too large or small to compute with") from None
    omissions.note_omissions(network)
    return network.case_struct()
