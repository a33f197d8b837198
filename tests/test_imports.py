"""The layers of the package, as docs/architecture.md describes them."""

import ast
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import aaopf

ROOT = Path(aaopf.__file__).parent
# Each may import those before it, and none after it.
LAYERS = """
    errors signals bundle files study options solvers workers interface polytope
    forecasting inputs dispatch search intervals security commitment proof multiperiod
    compat outputs jobs cli __init__ __main__
""".split()  # noqa: SIM905
SOLVING = {*LAYERS[: LAYERS.index("outputs")]} - {"forecasting", "inputs"}


def layer_of(path: Path) -> str:
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def imports() -> Iterator[tuple[str, str, str]]:
    """The importing layer, the imported one and the place, also in functions and for typing."""
    for path in sorted(ROOT.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names = [f"{node.module}.{each.name}" for each in node.names]
            elif isinstance(node, ast.Import):
                names = [each.name for each in node.names]
            else:
                continue
            for other in {name.split(".")[1] for name in names if name.startswith("aaopf.")}:
                if other in LAYERS:
                    yield layer_of(path), other, f"{path.relative_to(ROOT)}:{node.lineno}: {other}"


def test_every_package_has_a_layer():
    assert {layer_of(path) for path in ROOT.rglob("*.py")} <= set(LAYERS)


def test_packages_import_in_one_direction():
    assert [at for own, other, at in imports() if LAYERS.index(other) > LAYERS.index(own)] == []


def test_nothing_that_builds_or_solves_imports_time_series():
    assert [at for own, other, at in imports() if own in SOLVING and other == "forecasting"] == []


def test_a_study_without_times_never_loads_time_series():
    program = (
        "import sys, aaopf; aaopf.run('ieee30', max_solves=2, workers=1, out='out');"
        "print([name for name in sys.modules if name.startswith('aaopf.forecasting')])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
