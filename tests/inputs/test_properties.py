"""Seeded property tests of the parsers, and of the round trip through a .dat file."""

import csv
import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aaopf
import networks as n
from aaopf.inputs.cases import load_study
from aaopf.inputs.formats.matlab.interpreter import interpret
from aaopf.interface.models import Models
from aaopf.options import Options

MODELS = Models.read()
numbers = st.floats(-1e6, 1e6).filter(lambda x: x == 0 or abs(x) > 1e-9)
positive = st.floats(1e-3, 1e3)
names = st.text(
    st.characters(codec="utf-8", exclude_categories=["C", "Z"]), min_size=1, max_size=12
)


def study(case, uncertainty=None):
    return load_study(Path(case), Options(uncertainty=uncertainty), MODELS)


@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ",", " , ", " ... note\n "]),
    st.sampled_from([";", "\n", "; % 1 2 3\n", "\n%{\n9 9 9\n%}\n"]),
)
def test_a_matrix_reads_back_however_it_is_laid_out(rows, between, after):
    text = "x = [" + after.join(between.join(map(repr, row)) for row in rows) + "];"
    assert interpret(text).variables["x"].tolist() == rows


arithmetic = st.recursive(
    st.integers(0, 9).map(str),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "*-", " - ", " + "]), inner).map("".join)
        | inner.map("({})".format)
    ),
    max_leaves=8,
)


@given(arithmetic)
def test_arithmetic_in_a_matrix_is_pythons(text):
    assert interpret(f"x = [7 {text} 7]").variables["x"].tolist() == [[7, eval(text), 7]]


@given(
    st.lists(st.tuples(names, numbers, positive), min_size=1, max_size=4, unique_by=lambda r: r[0]),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.permutations(range(5)),
)
def test_sources_read_back_however_they_are_saved(write, rows, delimiter, encoding, order):
    def spelt(number):
        return f"{number:.4f}".replace(".", "," if delimiter == ";" else ".")

    table = [n.HEADER.split(",")]
    table += [[name, 3, "wind", spelt(low), spelt(low + width)] for name, low, width in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([row[k] for k in order] for row in table)
    file = write("sources.csv", text.getvalue().encode(encoding))
    read = study(write("case.m", n.triangle()), file).sources
    assert read.source_name == [name for name, _, _ in rows]
    assert read.source_p_min_mw == pytest.approx([low for _, low, _ in rows], abs=1e-4)


@st.composite
def networks(draw):
    labels = draw(st.lists(st.integers(1, 10**6), min_size=2, max_size=5, unique=True))
    buses = [n.bus(k, 3 if k == labels[0] else 1, draw(numbers), draw(numbers)) for k in labels]
    limit = st.sampled_from([np.inf]) | positive
    gens = [n.gen(k, draw(limit), -draw(limit)) for k in labels[:2]]
    branches = [
        n.branch(labels[0], k, draw(positive), draw(numbers), draw(st.just(0) | positive))
        for k in labels[1:]
    ]
    return n.network(buses, gens, branches, [n.cost(draw(numbers), draw(positive)) for _ in gens])


@given(networks(), names)
def test_a_study_survives_the_round_trip_through_dat(write, case, name):
    quoted = name.replace('"', '""')
    file = write("sources.csv", f'{n.HEADER}\n"{quoted}",{case["bus"][1, 0]},load,1,2\n')
    aaopf.convert(write("case.m", case), uncertainty=file, out="case.dat")
    before, after = study("case.m", file), study("case.dat")
    assert replace(after, origin=before.origin, extras=(), warnings=before.warnings) == before


SPLINTERS = [*"[](){};:,.'\"%#=*-+e\n\t\0 19", "...", "Inf", "end", ":=", "param", "1e999", "é"]


@pytest.mark.parametrize("kind", ["case.m", "case.dat", "sources.csv"])
@given(
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(SPLINTERS)), max_size=4)
)
def test_a_damaged_file_is_read_whole_or_refused(write, kind, damage):
    files = {"case.m": n.case_text(n.triangle()), "sources.csv": f"{n.HEADER}\nw,3,wind,1,2\n"}
    text = files.get(kind) or (aaopf.bundle.DATA / "ieee30.dat").read_text()
    for place, length, splinter in damage:
        at = int(place * len(text))
        text = text[:at] + splinter + text[at + length :]
    for name, content in {**files, kind: text}.items():
        write(name, content)
    with suppress(aaopf.InputError):
        read = study("case.dat") if kind == "case.dat" else study("case.m", "sources.csv")
        assert np.isfinite([*read.buses.p_demand, *read.sources.source_p_max_mw]).all()
        assert set(read.generators.gen_bus) <= set(read.buses.keys)


@pytest.mark.parametrize("value", ["struct('a', 1)", "'100'", "mpc"])
def test_a_base_that_is_no_number_is_refused(write, value):  # found by fuzzing
    with pytest.raises(aaopf.InputError, match=r"^case\.m.*(baseMVA|struct)"):
        study(write("case.m", n.triangle(), f"mpc.baseMVA = {value};"))
