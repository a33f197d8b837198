"""Get MATPOWER's case struct out of a .m file, a .mat file or a dict."""

import io
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from aaopf.errors import InputError
from aaopf.files import limits
from aaopf.files.text import read_bytes, read_text
from aaopf.inputs.formats.matlab.interpreter import Unknown, interpret
from aaopf.inputs.formats.matlab.tokens import MatlabError
from aaopf.study import FlowLimit
from aaopf.study.details import CaseDetails

REQUIRED = ("baseMVA", "bus", "gen", "branch")
# Fields branch_g_from and so on: the p.u. of its buses' GS and BS that belong to each branch.
END_SHUNTS = ("g_from", "b_from", "g_to", "b_to")


@dataclass(frozen=True)
class CaseStruct:
    path: Path
    fields: Mapping[str, Any]
    row_lines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    flow_limit: FlowLimit = "power"
    omissions: Sequence[str] = ()  # equipment in service that changes the flows and is left out
    details: CaseDetails = field(default_factory=CaseDetails)  # that the matrices cannot hold

    def get(self, name: str) -> Any:
        value = self.fields.get(name)
        if isinstance(value, Unknown):
            raise InputError.at(self.path, value.error.line, str(value.error))
        return value

    def error(self, matrix: str, row: int, cause: str) -> InputError:
        """An error about a row, counted from zero."""
        lines = self.row_lines.get(matrix)
        return InputError.at(self.path, lines[row] if lines else None, cause)


def read_m_file(path: Path) -> CaseStruct:
    return struct_from_text(read_text(path, limits.CASE_BYTES), path)


def struct_from_text(text: str, path: Path) -> CaseStruct:
    try:
        workspace = interpret(text)
    except MatlabError as error:
        raise InputError.at(path, error.line, str(error)) from None
    name, fields = _find_struct(workspace.variables, workspace.returned, path)
    prefix = f"{name}." if name else ""
    lines = {
        matrix.removeprefix(prefix): rows
        for matrix, rows in workspace.row_lines.items()
        if matrix.startswith(prefix)
    }
    return CaseStruct(path, fields, lines)


def _find_struct(
    variables: dict[str, Any], returned: list[str], path: Path
) -> tuple[str, dict[str, Any]]:
    """The struct's name and fields. A version 1 case has plain variables and no name."""
    if len(returned) == 1 and returned[0] in variables:
        names = returned
    elif len(returned) > 1 or "mpc" not in variables:
        names = [
            name for name, value in variables.items() if type(value) is dict and "bus" in value
        ]
    else:
        names = ["mpc"]
    if len(returned) == 1 and names and names != returned:
        raise InputError(f"{path}: the function returns `{returned[0]}`, but fills `{names[0]}`")
    if len(names) > 1:
        raise InputError(f"{path}: it holds several cases ({', '.join(names)}); keep one")
    fields = variables[names[0]] if names else variables
    if isinstance(fields, Unknown):
        raise InputError.at(path, fields.error.line, str(fields.error))
    missing = [name for name in REQUIRED if type(fields) is not dict or name not in fields]
    if missing:
        raise InputError(f"{path}: this is not a MATPOWER case: it has no {', '.join(missing)}")
    return names[0] if names else "", fields


def read_mat_file(path: Path) -> CaseStruct:
    from scipy.io import loadmat

    content = read_bytes(path, limits.CASE_BYTES)
    if content.startswith(b"MATLAB 7.3") or content.startswith((b"\x89HDF", b"# Created by Oct")):
        raise InputError(f"{path}: this kind of .mat file is not read. Save it with `save -v7`.")
    try:
        limits.require_within(_unpacked_size(content), limits.CASE_BYTES, "unpacked bytes", path)
        variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(f"{path}: this is not a readable .mat file: {error}") from error
    plain = {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}
    return CaseStruct(path, _find_struct(plain, [], path)[1])


def read_dict(case: Mapping[str, Any]) -> CaseStruct:
    """A case in memory: PYPOWER's dict, or what SciPy or Octave makes of MATPOWER's struct."""
    path = Path("case")
    plain = {name: _from_memory(value) for name, value in case.items() if value is not None}
    return CaseStruct(path, _find_struct(plain, [], path)[1])


def _from_memory(value: Any, depth: int = 0) -> Any:
    if isinstance(value, Mapping):
        return {} if depth else {name: _from_memory(part, 1) for name, part in value.items()}
    if isinstance(value, str) or hasattr(value, "toarray"):
        return _plain(value)
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        return value
    if array.dtype.names:
        return _plain(array)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind in "biuf" or all(isinstance(cell, Real) for cell in array.flat):
        return np.atleast_2d(array.astype(float))
    return _plain(array.astype(object)) if array.dtype.kind in "OU" else array


def _unpacked_size(content: bytes) -> int:
    """The size of a version 5 file's variables, counted a piece at a time and only to the limit."""
    order, at, size = "<" if content[126:128] == b"IM" else ">", 128, 0
    while at + 8 <= len(content) and size <= limits.CASE_BYTES:
        kind, length = struct.unpack_from(f"{order}II", content, at)
        packed, at = content[at + 8 : at + 8 + length], at + 8 + length
        unpacker = zlib.decompressobj()
        while kind == 15 and packed and not unpacker.eof and size <= limits.CASE_BYTES:
            size += len(unpacker.decompress(packed, 1 << 24))
            packed = unpacker.unconsumed_tail
    return size


def _plain(value: Any, depth: int = 0) -> Any:
    """One of SciPy's values as the .m reader would give it."""
    if hasattr(value, "toarray"):
        return value.toarray() if np.prod(value.shape) <= limits.NUMBERS else value
    if not isinstance(value, np.ndarray) or depth > 2:
        return value
    if value.dtype.names and value.size == 1:
        return {name: _plain(value.flat[0][name], depth + 1) for name in value.dtype.names}
    if value.dtype.kind == "U":
        return "".join(value.flat)
    if value.dtype == object:
        cells = [_plain(cell, depth + 1) for cell in value.flat]
        texts = [cell if isinstance(cell, str) else "" for cell in cells]
        return np.array(texts, object).reshape(value.shape)
    return value.astype(float) if value.dtype.kind in "biuf" else value
