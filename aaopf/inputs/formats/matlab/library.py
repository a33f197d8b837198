"""The constants, operators and functions that a case file may use. All are free of side effects."""

from collections.abc import Callable
from typing import Any

import numpy as np

Array = Any  # two-dimensional, of floats or of booleans


def _numbered(names: str, numbers: list[int] | None = None) -> dict[str, int]:
    words = names.split()
    return dict(zip(words, numbers or range(1, len(words) + 1), strict=True))


# MATPOWER's named columns, in the order that its idx_ functions return them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered(
        "CT_LABEL CT_PROB CT_TABLE CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH "
        "CT_ROW CT_COL CT_CHGTYPE CT_REP CT_REL CT_ADD CT_NEWVAL CT_TLOAD CT_TAREALOAD "
        "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P "
        "CT_TGENCOST CT_TAREAGENCOST CT_MODCOST_F CT_MODCOST_X",
        [1, 2, 3, *range(1, 7), 4, 5, 6, 1, 2, 3, 7, 7, 8, *range(1, 7), 9, 10, -1, -2],
    ),
}
DC_LINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
)

CONSTANTS = {
    "pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
    "eps": np.finfo(float).eps, "true": True, "false": False,
}  # fmt: skip

ELEMENTWISE: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "|": np.logical_or, "&&": np.logical_and, "||": np.logical_or,
    "min": np.fmin, "max": np.fmax,
    "mod": lambda x, y: np.where(y == 0, x, np.mod(x, y)),
}  # fmt: skip

MAPS: dict[str, Callable[[Array], Array]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "deg2rad": np.radians, "rad2deg": np.degrees,
    "floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "sign": np.sign,
    "round": lambda x: np.sign(x) * np.floor(abs(x) + 0.5),
    "isinf": np.isinf, "isnan": np.isnan, "isfinite": np.isfinite,
    "double": lambda x: x, "logical": lambda x: x != 0,
}  # fmt: skip

REDUCTIONS: dict[str, Callable[..., Array]] = {
    "sum": np.sum, "mean": np.mean, "min": np.fmin.reduce, "max": np.fmax.reduce,
    "any": np.any, "all": np.all,
}  # fmt: skip

MEASURES: dict[str, Callable[[Array], Any]] = {
    "size": lambda x: x.shape,
    "numel": lambda x: x.size,
    "length": lambda x: max(x.shape) if x.size else 0,
    "isempty": lambda x: x.size == 0,
}

FILLS = {"zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}

# These print, and cannot change the data.
PRINTING = ("disp", "display", "fprintf", "printf", "warning", "tic", "toc")
