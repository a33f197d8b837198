"""Where each revision of the .raw format puts its sections and fields.

Sections and fields go by their names in .rawx. A name that ends in ' holds text.
"""

import re
from functools import cache

REVISIONS = range(29, 36)

TITLES = {
    "caseid": "case identification",
    "system": "system-wide",
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "acline": "branch",
    "sysswd": "system switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC line",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "msline": "multi-section line",
    "zone": "zone",
    "iatrans": "inter-area transfer",
    "owner": "owner",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "sub": "substation",
    "subnode": "substation node",
    "subswd": "substation switching device",
    "subterm": "substation terminal",
}
# Sections that only group or label equipment.
LABELS = ("system", "area", "zone", "iatrans", "owner")

# What writers call each section in their comments. The first match counts.
_HEADINGS = {
    "system": "SYSTEM.?WIDE",
    "sub": "SUBSTATION",
    "sysswd": "SWITCHING",
    "swshunt": "SWITCHED",
    "fixshunt": "FIXED",
    "impcor": "CORRECTION",
    "ntermdc": "MULTI.?TERMINAL",
    "msline": "MULTI.?SECTION",
    "vscdc": "VSC|VOLTAGE.SOURCE",
    "twotermdc": "(TWO|2).?TERMINAL",
    "iatrans": "INTER.?AREA",
    "acline": "BRANCH",
    "transformer": "TRANSFORMER",
    "generator": "GENERATOR",
    "indmach": "INDUCTION",
    "load": "LOAD",
    "bus": "BUS",
    "area": "AREA",
    "zone": "ZONE",
    "owner": "OWNER",
    "facts": "FACTS",
    "gne": "GNE",
}


def section_called(heading: str) -> str | None:
    found = (name for name, words in _HEADINGS.items() if re.search(rf"\b({words})", heading, re.I))
    return next(found, None)


def sections(revision: int) -> list[str]:
    """The sections in order. A file may stop after any of them."""
    if revision < 31:
        first = "bus load generator acline transformer area twotermdc vscdc swshunt"
        return f"{first} impcor ntermdc msline zone iatrans owner facts".split()
    switches = "sysswd" if revision >= 34 else ""
    return (
        f"bus load fixshunt generator acline {switches} transformer area twotermdc vscdc impcor "
        "ntermdc msline zone iatrans owner facts swshunt gne indmach sub"
    ).split()


def _numbered(pattern: str, count: int) -> str:
    return " ".join(pattern.replace("#", str(k)) for k in range(1, count + 1))


_OWNERS = _numbered("o# f#", 4)
_RATES = _numbered("rate#", 12)
_STEPS = _numbered("n# b#", 8)
_MACHINE = "mbase zr zx rt xt gtap stat rmpct pt pb"
_TAPS = "rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa#"
_BRIDGES = "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic#'"
_VSC = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg#"
_FACTS = "name' ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner"

# For each kind of line, the revisions in which its fields moved. Fields that a later revision
# only added at the end stand in the earlier layout too. # is the winding or the converter.
_LAYOUTS = {
    "caseid": {29: "ic sbase rev xfrrat nxfrat basfrq"},
    "bus": {
        29: "ibus name' baskv ide gl bl area zone vm va owner",
        31: "ibus name' baskv ide area zone owner vm va nvhi nvlo evhi evlo",
    },
    "load": {
        29: "ibus loadid' stat area zone pl ql ip iq yp yq owner scale intrpt "
        "dgenp dgenq dgenm loadtype'"
    },
    "fixshunt": {31: "ibus shntid' stat gl bl"},
    "generator": {
        29: f"ibus machid' pg qg qt qb vs ireg' {_MACHINE} {_OWNERS} wmod wpf nreg",
        35: f"ibus machid' pg qg qt qb vs ireg' nreg {_MACHINE} baslod {_OWNERS} wmod wpf",
    },
    "acline": {
        29: f"ibus jbus ckt' rpu xpu bpu rate1 rate2 rate3 gi bi gj bj stat met len {_OWNERS}",
        34: f"ibus jbus ckt' rpu xpu bpu name' {_RATES} gi bi gj bj stat met len {_OWNERS}",
    },
    "sysswd": {34: f"ibus jbus ckt' xpu {_RATES} stat nstat met stype name'"},
    "transformer": {
        29: f"ibus jbus kbus ckt' cw cz cm mag1 mag2 nmet name' stat {_OWNERS} vecgrp' zcod"
    },
    "impedances": {29: "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"},
    "winding": {
        29: f"windv# nomv# ang# wdg#rate1 wdg#rate2 wdg#rate3 cod# cont#' {_TAPS}",
        34: f"windv# nomv# ang# {_RATES.replace('rate', 'wdg#rate')} cod# cont#' {_TAPS} node#",
        35: f"windv# nomv# ang# {_RATES.replace('rate', 'wdg#rate')} cod# cont#' node# {_TAPS}",
    },
    "area": {29: "iarea isw' pdes ptol arname'"},
    "twotermdc": {29: "name' mdc rdc setvl vschd vcmod rcomp delti met' dcvmin cccitmx cccacc"},
    "bridges": {
        29: f"{_BRIDGES} if#' it#' id#' xcap# nd#",
        35: f"{_BRIDGES} nd# if#' it#' id#' xcap#",
    },
    "vscdc": {29: f"name' mdc rdc {_OWNERS}"},
    "converter": {29: f"{_VSC} rmpct# nreg#", 35: f"{_VSC} nreg# rmpct#"},
    "impcor": {29: "itable tap refact imfact"},  # one point of a table
    "ntermdc": {29: "name' nconv ndcbs ndcln mdc vconv' vcmod vconvn'"},
    "msline": {29: f"ibus jbus mslid' met {_numbered('dum#', 9)}"},
    "zone": {29: "izone zoname'"},
    "iatrans": {29: "arfrom arto trid' ptran"},
    "owner": {29: "iowner owname'"},
    "facts": {29: f"{_FACTS} set1 set2 vsref fcreg' nreg' mname'"},
    "swshunt": {
        29: f"ibus modsw vswhi vswlo swreg' rmidnt' binit {_STEPS}",
        30: f"ibus modsw vswhi vswlo swreg' rmpct rmidnt' binit {_STEPS}",
        32: f"ibus modsw adjm stat vswhi vswlo swreg' rmpct rmidnt' binit {_STEPS} nreg",
        35: "ibus shntid' modsw adjm stat vswhi vswlo swreg' nreg rmpct rmidnt' binit "
        + _numbered("s# n# b#", 8),
    },
    "gne": {29: "name' model' nterm"},  # then its buses, and the sizes of its lists
    "indmach": {
        29: "ibus imid' stat sc dc area zone owner tc bc mbase ratekv pcode pset hconst aconst "
        "bconst dconst econst ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2 ia1 ia2 xamult"
    },
    "sub": {29: "isub name' lati long srg"},
    "subnode": {29: "inode name' ibus stat vm va"},
    "subswd": {29: "inode jnode swdid' name' type stat nstat xpu rate1 rate2 rate3"},
    "subterm": {29: "ibus inode type' jbus kbus eqid'"},
}

# The lines that follow the first of a record. A transformer with two windings lacks the last.
FURTHER_LINES = {
    "transformer": (("impedances", ""), ("winding", "1"), ("winding", "2"), ("winding", "3")),
    "twotermdc": (("bridges", "r"), ("bridges", "i")),
    "vscdc": (("converter", "1"), ("converter", "2")),
}


@cache
def layout(kind: str, revision: int, suffix: str = "") -> dict[str, bool]:
    """A line's fields in order, and whether each may be text."""
    since = max(since for since in _LAYOUTS[kind] if since <= revision)
    names = _LAYOUTS[kind][since].replace("#", suffix).split()
    return {name.removesuffix("'"): name.endswith("'") for name in names}
