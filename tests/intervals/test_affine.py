"""The affine operations (6)-(13) and the coefficients (41)-(48), against hand calculations.

Two buses are joined by a line of admittance 1 - 2j. There are two noise symbols, and the forms are
    e1 = 1.0 + 0.01 a - 0.02 b        f1 = 0.0
    e2 = 0.9 + 0.03 a + 0.01 b        f2 = -0.1 + 0.02 a - 0.04 b
so the current into bus 1, (1 - 2j)(V1 - V2), is
    real = 0.3 - 0.06 a + 0.05 b      imaginary = -0.1 + 0.02 a + 0.10 b
and the current into bus 2 is its negative.
"""

from pathlib import Path
from runpy import run_path

import pytest
from pyomo.environ import Expression
from pyomo.repn import generate_standard_repn

import aaopf
from aaopf import bundle
from networks import HEADER, branch, bus, cost, gen, network, triangle

FORMS = """
param magnification := 1;
param : e_centre f_centre := 1 1.0 0.0  2 0.9 -0.1;
param : pg_centre qg_centre := 1 0.3 0.1;
param cost_centre := 390;
param cost_slope := P1 -91.2 P2 70.4;
param e_slope : P1 P2 := 1 0.01 -0.02  2 0.03 0.01;
param f_slope : P1 P2 := 2 0.02 -0.04;
param pg_slope : P1 P2 := 1 -0.057 0.044;
param qg_slope : P1 P2 := 1 -0.019 -0.102;
"""


@pytest.fixture
def data(write, sources):
    line = network([bus(1, 3), bus(2)], [gen(1)], [branch(1, 2, 0.2, 0.4)], [cost(10, 0.1)])
    rows = sources("a,2,wind,0,10", "b,2,load,20,40")
    aaopf.convert(write("two.m", line), uncertainty=rows, out="two.dat")
    return write("affine.dat", Path("two.dat").read_text() + FORMS)


@pytest.fixture
def affine():
    return run_path(str(bundle.MODELS / "affine.py"))


@pytest.fixture
def m(affine, data):
    return affine["model"].create_instance(str(data))


def terms(m, form):
    """The centre, the coefficients of a and b, and the truncation error."""
    repn = generate_standard_repn(form)
    assert repn.is_linear()
    sizes = {v.name: size for v, size in zip(repn.linear_vars, repn.linear_coefs, strict=True)}
    names = "noise[P1]", "noise[P2]", "error"
    return pytest.approx([repn.constant, *(sizes.get(name, 0) for name in names)], abs=1e-12)


def test_sum_and_difference_6(m):
    assert terms(m, m.e[1] + m.e[2]) == [1.9, 0.04, -0.01, 0]
    assert terms(m, m.e[1] - m.e[2]) == [0.1, -0.02, -0.03, 0]
    assert terms(m, m.e[1] - m.e[1]) == [0, 0, 0, 0]


def test_multiple_7_and_shift_8(m):
    assert terms(m, -3 * m.e[2]) == [-2.7, -0.09, -0.03, 0]
    assert terms(m, m.e[2] + 2) == [2.9, 0.03, 0.01, 0]


def test_product_9_to_13(m, affine):
    # 1.0 * 0.03 + 0.9 * 0.01, 1.0 * 0.01 - 0.9 * 0.02, and 0.03 * 0.04
    assert terms(m, affine["product"](m, m.e[1], m.e[2])) == [0.9, 0.039, -0.008, 0.0012]
    assert m.error.bounds == (1, 1)


def test_squared_voltage_31(m):
    assert terms(m, m.v_squared[2]) == [0.82, 0.05, 0.026, 0.04**2 + 0.06**2]


def test_bus_currents_32_to_36(m):
    assert terms(m, m.bus_current_real[1]) == [0.3, -0.06, 0.05, 0]
    assert terms(m, m.bus_current_imag[1]) == [-0.1, 0.02, 0.10, 0]


def test_real_injection_41_43_47(m):
    centre = 0.9 * -0.3 + -0.1 * 0.1
    by_a = 0.9 * 0.06 + -0.3 * 0.03 + -0.1 * -0.02 + 0.1 * 0.02
    by_b = 0.9 * -0.05 + -0.3 * 0.01 + -0.1 * -0.10 + 0.1 * -0.04
    assert terms(m, m.p_injection[2]) == [centre, by_a, by_b, 0.04 * 0.11 + 0.06 * 0.12]


def test_reactive_injection_42_44_48(m):
    centre = -0.1 * -0.3 - 0.9 * 0.1
    by_a = -0.1 * 0.06 + -0.3 * 0.02 - 0.9 * -0.02 - 0.1 * 0.03
    by_b = -0.1 * -0.05 + -0.3 * -0.04 - 0.9 * -0.10 - 0.1 * 0.01
    assert terms(m, m.q_injection[2]) == [centre, by_a, by_b, 0.06 * 0.11 - 0.04 * 0.12]


def test_a_reactive_symbol_enters_by_45_and_46(affine, write, sources, data):
    header = "name,bus,kind,p_min_mw,p_max_mw,q_min_mvar,q_max_mvar"
    aaopf.convert("two.m", uncertainty=sources("a,2,load,0,10,-5,5", header=header), out="q.dat")
    write("q.dat", Path("q.dat").read_text() + FORMS.replace("P2", "Q1"))
    m = affine["model"].create_instance("q.dat")
    for injection, expected in ((m.p_injection[2], -0.042), (m.q_injection[2], 0.106)):
        repn = generate_standard_repn(injection)
        sizes = dict(zip(map(str, repn.linear_vars), repn.linear_coefs, strict=True))
        assert sizes["noise[Q1]"] == pytest.approx(expected)


def test_generator_carries_the_truncation_of_its_bus_39(m):
    assert terms(m, m.p_output[1]) == [0.3, -0.057, 0.044, 0.03 * 0.11]


def test_cost_64(m):
    # beta * P_T, and alpha * (2 * P_0 * P_T + the square of the total deviation)
    truncation = 1000 * 0.0033 + 1000 * (2 * 0.3 * 0.0033 + (0.057 + 0.044 + 0.0033) ** 2)
    assert terms(m, m.cost) == [390, -91.2, 70.4, truncation]


def test_a_study_measures_every_form_as_plain_pyomo_does(m, affine, data):
    forms = aaopf.solve(bundle.MODELS / "affine.py", data).forms
    expected = [affine["measure"](m, each) for each in m.component_data_objects(Expression)]
    found = forms[["centre", "total_deviation", "truncation"]].to_numpy().tolist()
    assert len(found) == len(expected) > 50
    for ours, plain in zip(found, expected, strict=True):
        assert ours == pytest.approx(plain, abs=1e-12)


def test_the_bundled_model_on_arrays_gives_what_an_edited_copy_gives(edited, write):
    """Curtailment and shedding bring in the forms of other variables than e, f, pg and qg."""
    rows = f"{HEADER},curtailable\nw,2,wind,100,260,yes\ns,3,solar,0,20,no\nl,3,load,150,190,no\n"
    study = {"uncertainty": write("sources.csv", rows), "shedding": 1000, "magnification": 1.5}

    def contracted(**more):
        found = aaopf.run(triangle(), method="paper", workers=1, **study, **more).intervals
        return found[["contracted_lower", "contracted_upper"]].to_numpy()

    on_arrays = contracted()
    assert contracted(models=edited("# A remark", "affine.py")) == pytest.approx(
        on_arrays, abs=1e-6
    )
    models = edited("3 * x_total * y_total", "affine.py", replacing="x_total * y_total")
    assert contracted(models=models) != pytest.approx(on_arrays, abs=1e-3)
