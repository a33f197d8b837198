"""Run a study on a copy of the models that is older than some of its data.

A copy from format 1 runs all that it ran then. For anything more, the error names what it lacks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

from aaopf.errors import InputError
from aaopf.modelling.formulations import Formulations
from aaopf.study import DcLines, Study
from aaopf.study.blocks import Block, Scalar, Table

_UPDATE = "Run `aaopf models NEW`, and carry your edits over to that folder."


def is_format_1(formulations: Formulations) -> bool:
    return b"in_service" not in formulations.files.get("case.py", b"in_service")


def adapted(study: Study, formulations: Formulations) -> Study:
    """The study as these models can state it."""

    def lacks(file: str, word: str) -> bool:
        return word.encode() not in formulations.files.get(file, b"")

    for what, file, word in _needs(study):
        if lacks(file, word):
            path = formulations.folder / file
            raise InputError(f"{path}: {what} needs `{word}`, which this copy lacks. {_UPDATE}")
    if study.dc_lines and lacks("network.py", "dc_flow"):
        study = _without_costs(replace(study, dc_lines=DcLines.from_rows([])), "DC").warn(
            f"{formulations.folder / 'network.py'} has no DC lines, so they are left out. {_UPDATE}"
        )
    if lacks("contraction.py", "range.py") and any(sum(symbol.bounds) for symbol in study.symbols):
        study = study.warn(
            f"{formulations.folder / 'contraction.py'} takes each range to be as long on both "
            f"sides of its forecast as on the longer. The OPFs keep to the true range. {_UPDATE}"
        )
    if is_format_1(formulations):
        units, replaced = study.generators, set(study.sources.source_generator)
        rows = zip(units.keys, units.in_service, units.committed, strict=True)
        kept = units.where((used and on) or gen in replaced for gen, used, on in rows)
        study = _without_costs(replace(study, generators=kept), "PQ")
    return study


def _needs(study: Study) -> Iterator[tuple[str, str, str]]:
    """What the study uses, and a file and a word in it that show that a copy can state it."""
    sources, units = study.sources, study.generators
    boxes = zip(units.in_service, units.p_min, units.p_max, units.q_min, units.q_max, strict=True)
    absorbs = any(used and low < 0 == high and all(q) for used, low, high, *q in boxes)
    for needed, *need in (
        (study.groups, "a group", "contraction.py", "range.py"),
        (study.budget < inf, "--budget", "contraction.py", "range.py"),
        (any(sources.source_symbol), "a shared symbol", "network.py", "symbol_of"),
        (None in sources.source_bus, "an area's load", "network.py", "area_scale"),
        (any(sources.source_curtailable), "a curtailable source", "opf.py", "curtailment_limits"),
        (study.shedding_price < inf, "--shedding", "opf.py", "shedding_price"),
        (study.response_minutes < inf, "--response", "opf.py", "response_limits"),
    ):
        if needed:
            yield need[0], need[1], need[2]
    if absorbs:
        yield "a unit with a PMAX of zero that is no load", "opf.py", "(m.q_min[gen] == 0)"


def _without_costs(study: Study, axes: str) -> Study:
    """Drop the costs, on the axis DC or on P and Q, of what the study no longer has."""
    present = set((study.dc_lines if axes == "DC" else study.generators).keys)
    terms, segments = (
        costs.where(axis not in axes or key in present for key, axis, _ in costs.keys)
        for costs in (study.cost_terms, study.cost_segments)
    )
    return replace(study, cost_terms=terms, cost_segments=segments)  # type: ignore[arg-type]


def format_1_blocks(study: Study, formulations: Formulations) -> Sequence[Block]:
    """The data of an adapted study. There, a range is symmetric about its forecast."""
    spans = study.spans[: len(study.sources)]
    sources = replace(
        study.sources,
        source_p_min_mw=[span.at(-1) for span in spans],
        source_p_max_mw=[span.at(1) for span in spans],
        source_kind=["wind" if kind == "hydro" else kind for kind in study.sources.source_kind],
    )
    model, blocks = formulations.declarations("opf"), list[Block]()
    for block in replace(study, sources=sources).blocks():
        if isinstance(block, Table):
            known = {k: v for k, v in block.columns.items() if model.component(k) is not None}
            block = replace(block, columns=known)
        blocks.append(Scalar("format", 1) if block == Scalar("format", 3) else block)
    return blocks
