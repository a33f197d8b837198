"""Write small PSS/E files, and see what flows in a case that was read."""

from pathlib import Path

import numpy as np
from pypower.makeYbus import makeYbus

from aaopf.inputs.formats.psse import read_psse

SAMPLES = Path(__file__).parent / "psse"
_MIDDLE = "transformer area two_terminal vsc"
_GROUPS = "correction multi_terminal multi_section zone inter_area owner facts"

BUSES = ["1,'A',230,3", "2,'B',115,2", "3,'C',13.8,1"]
UNIT = "1,'1',0,0,100,-100,1,0,100,0,1,0,0,1,1,100,300,0"
UNIT_35 = "1,'1',0,0,100,-100,1,0,0,100,0,1,0,0,1,1,100,300,0"


def section_names(revision):
    if revision < 31:
        return f"bus load generator branch {_MIDDLE} switched_shunt {_GROUPS}".split()
    first = "system_wide bus" if revision > 33 else "bus"
    branches = "branch switching" if revision > 33 else "branch"
    last = "switched_shunt gne induction" + " substation" * (revision > 33)
    return f"{first} load fixed_shunt generator {branches} {_MIDDLE} {_GROUPS} {last}".split()


def raw(revision=33, heading="0 / END OF {} DATA, BEGIN {} DATA", base=100, **sections):
    """A file of three buses and one unit, with these lines in its sections."""
    sections = {"bus": BUSES, "generator": [UNIT_35 if revision == 35 else UNIT]} | sections
    names = section_names(revision)
    assert set(sections) <= set(names)
    lines = [f"0, {base}, {revision}", "title", ""]
    for name, following in zip(names, [*names[1:], "NO"], strict=True):
        words = (word.replace("_", " ").upper() for word in (name, following))
        lines += [*sections.get(name, ()), heading.format(*words)]
    return "\n".join([*lines, "Q", ""])


def read(text, name="case.raw"):
    Path(name).write_text(text, encoding="utf-8")
    return read_psse(Path(name))


def numbers(case):
    return {name: case.fields[name].tolist() for name in ("bus", "gen", "branch", "dcline")}


def admittance(case):
    """PYPOWER's bus admittance matrix, with any star points eliminated."""
    bus, branch = case.fields["bus"].copy(), case.fields["branch"].copy()
    row = {number: k for k, number in enumerate(bus[:, 0])}
    branch[:, :2] = np.vectorize(row.get)(branch[:, :2])
    real = np.array(["star point" not in name for name in case.fields["bus_name"].ravel()])
    star = ~real & (bus[:, 1] != 4)
    bus[:, 0] = range(len(bus))
    y = makeYbus(case.fields["baseMVA"].item(), bus, branch)[0].toarray()
    through = y[real][:, star] @ np.linalg.inv(y[star][:, star]) @ y[star][:, real]
    return y[real][:, real] - through
