"""Run a study on a copy of the models that is older than some of its data.

A copy runs all that it ran in its release. For anything more, the error names what it lacks.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from hashlib import sha256
from math import inf
from pathlib import Path
from typing import Any

from aaopf.compat import names, parts
from aaopf.compat.masters import upgraded
from aaopf.errors import InputError
from aaopf.interface.models import UPDATE, Models, load_model
from aaopf.interface.table import Entry
from aaopf.study import FORMAT, DcLines, Requirements, ReserveZones, Study
from aaopf.study.blocks import Block, Scalar, Table, name_of

# A copy that has one of these files as a release wrote it gets today's.
_SUPERSEDED = {
    "imbalance.py": ("36e838ce560de97b", "3701c4100362da6d"),
    "commitment.py": ("e54f98013dfdfa22", "3c7e11bf18f77d80"),
}
# Those of the releases whose arithmetic is today's.
_PLAIN = {
    "affine.py": ("4ae66eb17e559b1c", "4b85aa82203f3d1a", "aecd27ed94b71022"),
    "perturbation.py": ("4d3b06e9b4dd017e", "2e34695dc8a904c4"),
}


def read_models(folder: Path | None, formulation: str | None = None) -> Models:
    """The bundled models, or a folder of any release's."""
    models = Models.read(folder)
    if "base.py" not in models.files or "formulations/rectangular.py" not in models.files:
        older = OlderModels(models.folder, models.files)
        models = older if older.format < FORMAT else models
    return models.in_formulation(formulation)


def is_superseded(name: str, content: bytes) -> bool:
    return _hash(content) in _SUPERSEDED.get(name, ())


def _hash(content: bytes) -> str:
    return sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


class OlderModels(Models):
    @cached_property
    def format(self) -> int:  # type: ignore[override]
        stated = load_model(self.path("opf")).component("format")
        known = [k for k in range(1, FORMAT + 1) if stated is not None and k in stated.domain]
        return max(known, default=1)

    @cached_property
    def has_old_imbalance(self) -> bool:
        """Whether imbalance.py is an edit of format 2's, which cannot name the limits that fail."""
        own = self.files.get("imbalance.py")
        if own is None or is_superseded("imbalance.py", own):
            return False
        return load_model(self.path("imbalance")).component("elastic") is None

    def is_bundled(self, stage: str) -> bool:
        name = f"{stage}.py"
        return self.is_superseded(stage) or _hash(self.files[name]) in _PLAIN.get(name, ())

    def is_superseded(self, stage: str) -> bool:
        name = f"{stage}.py"
        if name not in self.files or is_superseded(name, self.files[name]):
            return True
        return stage == "imbalance" and self.has_old_imbalance

    def _checked(self, stage: str, model: Any) -> Any:
        if model.component("BRANCHES") is not None and model.component("noise") is not None:
            parts.complete(model, self.format)
        return upgraded(model) if stage == "commitment" else super()._checked(stage, model)

    def was_released(self, name: str) -> bool:
        return name in self._released

    @cached_property
    def _released(self) -> set[str]:
        return names.released(self.format)

    def is_taken(self, name: str) -> bool:
        stages = (x for x in ("opf", "affine", "contraction", "commitment") if self._is_own(x))
        is_added = name in ("p_extra", "q_extra") and name not in self.declarations("opf").users_own
        declared = any(self.declarations(stage).component(name) is not None for stage in stages)
        return declared and not (self.was_released(name) or is_added)

    def _is_own(self, stage: str) -> bool:
        return not self.is_superseded(stage)

    def adapted(self, study: Study) -> Study:
        return _adapted(study, self)

    def study_blocks(self, study: Study, stage: str, worked_out: bool = False) -> list[Block]:
        """A name that a later format brought is the user's own, if the copy declares it."""
        plain = replace(_symmetric(study) if self.format == 1 else study, extras=())
        model, blocks = self.declarations("opf"), self.declared_in(stage, study.extras)

        def is_known(name: str) -> bool:
            return self.was_released(name) and model.component(name) is not None

        for block in super().study_blocks(plain, stage, worked_out):
            if name_of(block) == "format":
                blocks.append(Scalar("format", self.format))
            elif is_known(name_of(block)) and isinstance(block, Table):
                columns = {k: v for k, v in block.columns.items() if is_known(k)}
                if "outage_kind" in columns:  # only the code reads it, and the copy has no "bus"
                    columns["outage_kind"] = ["branch"] * len(block.keys)
                blocks.append(replace(block, columns=columns))
            elif is_known(name_of(block)):
                blocks.append(block)
        return blocks


def _adapted(study: Study, models: OlderModels) -> Study:
    def lacks(stage: str, name: str) -> bool:
        return Entry(name).of(models.declarations(stage)) is None

    if study.reserve_zones:  # the case's own, which the copy's release left out too
        none: Any = Requirements.from_rows([]), ReserveZones.from_rows([])
        study = replace(study, requirements=none[0], reserve_zones=none[1]).warn(
            f"{models.path('opf')} has no reserve requirements, so they are left out. {UPDATE}"
        )
    for what, file, name in _needs(study):
        if lacks("contraction" if file == "contraction.py" else "opf", name):
            path = models.folder / file
            raise InputError(f"{path}: {what} needs `{name}`, which this copy lacks. {UPDATE}")
    if study.dc_lines and lacks("opf", "dc_flow"):
        study = _without_costs(replace(study, dc_lines=DcLines.from_rows([])), "DC").warn(
            f"{models.folder / 'network.py'} has no DC lines, so they are left out. {UPDATE}"
        )
    units = study.generators
    if lacks("opf", "capability_curves") and list(units.curve_p1) != list(units.curve_p2):
        study = replace(study, generators=replace(units, curve_p1=(), curve_p2=())).warn(
            f"{models.path('opf')} has no capability curves, so they are left out. {UPDATE}"
        )
    if lacks("contraction", "noise_min") and any(sum(symbol.bounds) for symbol in study.symbols):
        study = study.warn(
            f"{models.folder / 'contraction.py'} takes each range to be as long on both "
            f"sides of its forecast as on the longer. The OPFs keep to the true range. {UPDATE}"
        )
    if models.has_old_imbalance:
        study = study.warn(
            f"{models.path('imbalance')} is too old to name the limits that fail, so the "
            f"bundled one is used. {UPDATE}"
        )
    if models.format == 1:
        _refuse_absorbers(study, models)
        units, replaced = study.generators, set(study.sources.source_generator)
        rows = zip(units.keys, units.in_service, units.committed, strict=True)
        kept = units.where((used and on) or gen in replaced for gen, used, on in rows)
        study = _without_costs(replace(study, generators=kept), "PQ")
    return replace(study, warnings=tuple(dict.fromkeys(study.warnings)))


def _needs(study: Study) -> Iterator[tuple[str, str, str]]:
    """What the study uses, and the file and the component that state it."""
    sources, efficiencies = study.sources, study.storage.storage_charge_efficiency_pct
    changes_load = {"p_load", "q_load"} & set(study.outages.outage_kind)
    for needed, *need in (
        (study.groups, "a group", "contraction.py", "group_limits"),
        (study.budget < inf, "--budget", "contraction.py", "budget_limit"),
        (any(sources.source_symbol), "a shared symbol", "network.py", "symbol_of"),
        (None in sources.source_bus, "an area's load", "network.py", "area_scale"),
        (any(sources.source_curtailable), "a curtailable source", "opf.py", "curtailment_limits"),
        (study.shedding_price < inf, "--shedding", "opf.py", "p_shed"),
        (study.response_minutes < inf, "--response", "opf.py", "response_limits"),
        (study.switch_shunts, "--switch-shunts", "recourse.py", "b_switched"),
        (study.switch_shunts, "--switch-shunts", "network.py", "p_cut_off"),
        (study.outages, "an outage", "network.py", "p_cut_off"),
        (study.outages, "an outage", "opf.py", "spare_reference_angle"),
        (study.storage, "storage", "network.py", "STORAGE_AT"),
        (study.storage, "storage", "opf.py", "storage_energy_limits"),
        (study.enforce_ramps, "--ramps", "opf.py", "band_limits"),
        (study.requirements, "--reserves", "opf.py", "REQUIREMENTS"),
        (study.parameters, "an uncertain parameter", "case.py", "PARAMETERS"),
        (any(efficiencies), "a charge efficiency", "storage.py", "storage_charge_efficiency_pct"),
        (changes_load, "an outage that changes a load", "network.py", "OUTAGE_LOADS"),
    ):
        if needed:
            yield need[0], need[1], need[2]


def _refuse_absorbers(study: Study, models: Models) -> None:
    """Format 1 takes every unit that only draws power for a load of constant power factor."""
    units = study.generators
    boxes = zip(units.in_service, units.p_min, units.p_max, units.q_min, units.q_max, strict=True)
    if any(used and low < 0 == high and all(q) for used, low, high, *q in boxes):
        raise InputError(
            f"{models.path('opf')}: this copy cannot state a unit with a PMAX of zero that "
            f"is no load. {UPDATE}"
        )


def _without_costs(study: Study, axes: str) -> Study:
    """Drop the costs, on the axis DC or on P and Q, of what the study no longer has."""
    present = set((study.dc_lines if axes == "DC" else study.generators).keys)
    terms, segments = (
        costs.where(axis not in axes or key in present for key, axis, _ in costs.keys)
        for costs in (study.cost_terms, study.cost_segments)
    )
    return replace(study, cost_terms=terms, cost_segments=segments)  # type: ignore[arg-type]


def _symmetric(study: Study) -> Study:
    """In format 1, a range is as long on both sides of its forecast."""
    spans = study.spans[: len(study.sources)]
    sources = replace(
        study.sources,
        source_p_min_mw=[span.at(-1) for span in spans],
        source_p_max_mw=[span.at(1) for span in spans],
        source_kind=["wind" if kind == "hydro" else kind for kind in study.sources.source_kind],
    )
    return replace(study, sources=sources)
