"""The interface is the only join between the models and the code."""

import ast
import re
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

import aaopf
from aaopf import bundle
from aaopf.interface import table
from aaopf.interface.models import load_model
from aaopf.study import SETTINGS, TABLES
from networks import triangle

ROOT = Path(aaopf.__file__).parent
for each in sorted((ROOT / "interface").glob("*.py")):
    import_module(f"aaopf.interface.{each.stem}")
TEXT = "\n".join(path.read_text() for path in bundle.MODELS.rglob("*.py"))
DECLARED = {
    *re.findall(
        r"^\s*(?:m|model)\.(\w+) = (?:Param|Set|RangeSet|Var|Expression|Co|Ob)", TEXT, re.M
    ),
    *re.findall(r"@model\.\w+\((?:.*\n)+?\s*def (\w+)", TEXT),
}
# A study's own data has the names of its Params and Sets. The readers and the writers use those.
DATA = {
    *(field.name for kind in TABLES.values() for field in fields(kind)),
    *(getattr(kind, "SET", None) for kind in TABLES.values()),
    *SETTINGS,
    *("format", "base_mva", "flow_limit", "REFERENCE_BUSES"),
}
# These are also columns, kinds or keys of users' files, so only a look-up of one counts.
WORDS = r"[pq]_(min_mw|max_mw|load)|dc_flow|area_pg|reserve_(up|down)|(start|stop)_cost|storage_q"
MODELS = {"m", "model", "instance", "abstract"}
TAKING_A_NAME = {"component", "find_component", "columns", "Scalar", "Members", "Grid"}


def named_in(source):
    """Components that code reads off a model, looks up, or spells out where no word would do."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and last_name(node.value) in MODELS:
            yield node.attr, node.lineno
        elif isinstance(node, ast.Call) and last_name(node.func) in TAKING_A_NAME:
            yield from ((x.value, x.lineno) for x in node.args[:1] if isinstance(x, ast.Constant))
        elif isinstance(node, ast.Constant) and re.fullmatch(
            r"[A-Z]{2}\w+|\w+_\w+", f"{node.value}"
        ):
            yield from () if re.fullmatch(WORDS, node.value) else [(node.value, node.lineno)]


def last_name(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


def test_the_search_for_names_finds_each_way_to_use_one():
    source = (
        "m.p_balance[1]\nopf.instance.cost\nx.component('pg')\nrows['flow_limits']\nprint('pg')"
    )
    found = {name for name, _ in named_in(source)} & DECLARED - DATA
    assert found == {"p_balance", "cost", "pg", "flow_limits"}


def test_no_other_code_names_a_component():
    others = (x for x in ROOT.rglob("*.py") if x.parent.name not in ("interface", "compat"))
    found = [
        f"{path.relative_to(ROOT)}:{line}: {name}"
        for path in sorted(others)
        for name, line in named_in(path.read_bytes())
        if name in DECLARED - DATA
    ]
    assert found == []


def test_no_entry_is_a_constraint():
    assert {each.kind for each in table.ENTRIES} <= {
        "Set",
        "Param",
        "Var",
        "Expression",
        "function",
    }


@pytest.mark.parametrize("stage", sorted({each.stage for each in table.ENTRIES} - {"penalties"}))
def test_the_bundled_models_have_every_entry_in_its_shape(stage):
    model = load_model(bundle.MODELS / f"{stage}.py")
    assert table.fault(model, stage) is None
    own = (each for each in table.ENTRIES if each.stage == stage)
    assert [each for each in own if not hasattr(model, each)] == []


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ('model.del_component("BRANCHES")', "needs a component named BRANCHES"),
        (
            'model.del_component("p_cut_off")\nmodel.p_cut_off = Param(model.BUSES, default=0)',
            r"opf.py, line \d+: p_cut_off is a part of the interface, and must be a.* Expression",
        ),
    ],
)
def test_a_missing_or_misshapen_entry_is_refused_by_name(edit, said, edited):
    with pytest.raises(aaopf.InputError, match=said):
        aaopf.opf(triangle(), models=edited(edit))
