"""Where the files that ship with the package are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds models/ and data/ inside the package; a checkout holds them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "models").is_dir() else _PACKAGE.parent

MODELS = _ROOT / "models"
DATA = _ROOT / "data"


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(DATA.glob("*.dat"))}
