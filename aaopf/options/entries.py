"""The entries of a comparison: a solver with its options, as in "ipopt mu_strategy=adaptive"."""

import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from aaopf.options import SolverChoice

_OPTION = r"""([^\s=]+)=("[^"]*"|'[^']*'|\S*)"""


def read_entries(given: Any) -> list[SolverChoice]:
    texts = [given] if isinstance(given, str) else given or ()
    if not (isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)):
        raise ValueError(f"needs texts such as 'ipopt mu_strategy=adaptive', not {given!r}")
    return [_entry(text.strip()) for text in dict.fromkeys(texts)]


def options_text(choice: SolverChoice) -> str:
    return " ".join(f"{name}={value}" for name, value in choice.options.items())


def _entry(text: str) -> SolverChoice:
    parts = re.fullmatch(rf"([^=]+?)((?:\s+{_OPTION})*)", text)
    name = parts[1].strip("\"'") if parts else ""
    if not (parts and name) or (len(name.split()) > 1 and not shutil.which(name)):
        raise ValueError(f"needs a solver and then any KEY=VALUE, not {text!r}")
    return SolverChoice(name, {key: _value(x) for key, x in re.findall(_OPTION, parts[2])})


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.strip("\"'")
