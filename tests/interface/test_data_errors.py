"""A value that the model cannot use is reported at its line in the data."""

import pytest

MODEL = """
from pyomo.environ import *
model = AbstractModel()
model.A, model.B = Set(), Set()
model.fuel, model.s, model.p = Param(model.A), Param(default=1), Param(model.A, default=1)
model.q = Param(model.A, model.B, within=UnitInterval, default=1)
model.x = Var(bounds=(1, 2))
model.most = Constraint(model.A, rule=lambda m, a: m.x <= 9 * m.p[a] + len(m.fuel[a]))
model.cost = Objective(rule=lambda m: m.x * m.s)
"""
SETS = "set A := 1 2; set B := u v; param fuel := 1 gas 2 coal;\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("param p := 1 2\n2 lots;", "p[2] is 'lots', but the model needs a number"),
        ("\nparam s := high;", "s is 'high', but the model needs a number"),
        ("param q := 1 u 1\n1 w 1;", "'w' is not valid for q: it is not in B"),
        ('param p := 1 2\n"2" 4;', "not in A. Remove its quotes"),
        ("param q := [*,v] 1 0.5\n2 4;", "q[2, v] is '4', but must be in UnitInterval"),
    ],
)
def test_the_datas_line_is_named(data, cause, cli, write):
    status, _, err = cli("solve", write("model.py", MODEL), write("a.dat", SETS + data))
    assert status == 2 and err.startswith("error: a.dat, line 3:") and cause in err


def test_a_rules_own_mistake_stays_at_its_line(cli, write):
    model = write("model.py", MODEL + "model.odd = Expression(rule=lambda m: 1 + 'a')")
    assert "model.py, line 10:" in cli("solve", model, write("a.dat", SETS))[2]
