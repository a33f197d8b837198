"""What each kind of point adds to the search: the accuracy part's studies, run without it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import aaopf
from aaopf.search import search

from .accuracy import BARS, budget_of, held, paired, referenced
from .studies import RECIPES

_MANY = 13  # sources; with fewer, random vertices find nearly everything


def rows(out: Path, seed: int) -> Iterator[Sequence[object]]:
    names = [n for n, recipe in RECIPES.items() if recipe.sites >= _MANY]
    folders = {name: folder for name in names if (folder := referenced(name, out, seed))}
    many = [kind.replace("inside", "multistart") for kind in search.ROUND]  # as these studies go
    yield "Left out", "Solves", "Missed: total", "Cost", "P", "Q", "Voltage", "Price"
    for left_out in ("nothing", *(kind for kind in search.KINDS if kind != "inside")):
        stand_in = "frank_wolfe" if left_out == "random" else "random"
        turns = tuple(stand_in if kind == left_out else kind for kind in many)
        kinds = tuple(kind for kind in search.KINDS if kind != left_out or kind == "random")
        solves, missed = 0, Counter[str]()
        with patch.multiple(search, ROUND=turns, KINDS=kinds):
            for name, folder in folders.items():
                sources, budget = folder / "uncertainty.csv", budget_of(folder)
                result = aaopf.run(RECIPES[name].case, uncertainty=sources, budget=budget)
                solves += result.summary["opf_solves"]
                for quantity, ranges in paired(folder, result.intervals).items():
                    missed[quantity] += (~held(ranges, BARS[quantity])).sum()
        yield left_out, solves, *(missed[quantity] for quantity in BARS)
