"""Give a study the values of --data, for the Params and Sets that edited models declare."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from pyomo.core import Set

from aaopf.errors import InputError
from aaopf.files.text import quoted
from aaopf.inputs.dat.indices import is_by_elements, kinds_in
from aaopf.inputs.dat.names import Names
from aaopf.inputs.dat.statements import read_dat
from aaopf.inputs.dat.study import blocks_of, origin_of
from aaopf.inputs.data.assigned import Indices, assignments, read_assignments
from aaopf.inputs.data.columns import read_data_table
from aaopf.inputs.data.given import Entries, Given, has_default, refusal
from aaopf.inputs.data.limits import LIMITS, is_limit, with_limits
from aaopf.inputs.data.symbols import read_gdx_data
from aaopf.interface import table
from aaopf.interface.models import Models
from aaopf.options import Options
from aaopf.options.assignments import EVERY, target_of
from aaopf.study import Period, Study
from aaopf.study.blocks import Block, Key, Members, Origin, Scalar, Table, for_pyomo, name_of


def with_data(
    study: Study, options: Options, models: Models, periods: Sequence[Period]
) -> list[Study]:
    """The study with the data of each period in turn, or just once if there are no periods."""
    count = max(len(periods), 1)
    if not options.data:
        return [study] * count
    names, indices, warnings = Names(models), Indices(study, len(periods)), list[str]()
    given = _of_blocks(study.extras, study.origin)
    of_the_case = len(given)
    for source in options.data:
        suffix = Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else None
        if isinstance(source, Mapping):
            given += read_assignments(assignments([source]), names, indices)
        elif suffix == ".dat":
            given += _of_dat(Path(source), study, names)
        elif suffix == ".gdx":
            given += read_gdx_data(Path(source), study, names, indices, warnings)
        else:
            given += read_data_table(source, study, models, periods, options, warnings)
    layers: dict[str, list[Given]] = {}
    for each in given:
        layers.setdefault(each.name, []).append(each)
    limits = [each for name in LIMITS if is_limit(name, names) for each in layers.pop(name, ())]
    components = {name: names.model_with(name).component(name) for name in layers}
    merged = {name: _merged(layers[name], count) for name in layers}
    for name in layers:
        warnings += _gaps(components[name], layers[name], merged[name], periods)
    origin = Origin(
        study.origin.path,
        {name: each[-1].lines for name, each in layers.items()},
        {name: each[-1].place for name, each in layers.items()},
        [name for name, each in layers.items() if _may_pass_its_index(each)],
        _record(given[of_the_case:], options, names, periods),
    )
    study, studies = replace(study, origin=origin).warn(*warnings), []
    for k in range(count):
        now = {name: entries[k] for name, entries in merged.items()}
        extras: list[Block] = []
        for name, entries in now.items():
            if name in origin.of_elements:
                entries = _within_known_sets(components[name], entries, now, study)
            extras += _blocks(components[name], entries, _default(layers[name]))
        studies.append(replace(study, extras=extras))
    return with_limits(studies, limits, periods)


def _may_pass_its_index(layers: Sequence[Given]) -> bool:
    stated = [each.of_elements for each in layers if each.of_elements is not None]
    return bool(stated) and all(stated)


def _record(
    given: Sequence[Given], options: Options, names: Names, periods: Sequence[Period]
) -> dict[str, Any]:
    """Every value by its target, as `data` takes them. One that is timed has a value by time."""
    record = {x.target: x.value for x in assignments(options.data) if names.owner(x.name) == "case"}
    for layer in given:
        if layer.default is not None:
            places = len(kinds_in(names.model_with(layer.name).component(layer.name).index_set()))
            record = {k: x for k, x in record.items() if not k.startswith(f"{layer.name}[")}
            record[target_of(layer.name, (EVERY,) * places)] = layer.default
        record |= {target_of(layer.name, key): x for key, x in layer.entries.items()}
        timed: dict[str, dict[str, Any]] = {}
        for period, entries in zip(periods, layer.by_period, strict=False):
            for key, value in entries.items():
                timed.setdefault(target_of(layer.name, key), {})[period.time] = value
        record |= timed
    return {key: str(x) if x in (inf, -inf) else x for key, x in record.items()}


def _of_blocks(blocks: Sequence[Block], origin: Origin) -> list[Given]:
    defaults = {name_of(block): block.default for block in blocks if isinstance(block, Table)}
    return [
        Given(
            name,
            origin.path,
            entries,
            default=defaults.get(name),
            lines=dict(origin.lines.get(name, {None: 0})),
            of_elements=name in origin.of_elements,
        )
        for name, entries in for_pyomo(blocks).items()
    ]


def _of_dat(path: Path, study: Study, names: Names) -> list[Given]:
    dat = read_dat(path, names.model_with)
    for name in dat.values:
        if cause := refusal(name, names):
            raise dat.error(name, None, f"{cause}, so --data cannot")
    if not (blocks := blocks_of(dat)):
        raise InputError(f"{path}: it gives no value")
    indexed = [name_of(block) for block in blocks if isinstance(block, Table)]
    known = [name for name in indexed if is_by_elements(names, name, dat.values[name], study)]
    return _of_blocks(blocks, replace(origin_of(dat, blocks), of_elements=known))


def _merged(layers: Sequence[Given], count: int) -> list[Entries]:
    """Each period's entries, where a later file's take the place of an earlier one's."""
    merged: list[Entries] = [{} for _ in range(count)]
    for layer in layers:
        for k, entries in enumerate(merged):
            if layer.default is not None:  # it stands for every entry that this file leaves out
                entries.clear()
            entries.update(layer.by_period[k] if layer.by_period else layer.entries)
    return merged


def _default(layers: Sequence[Given]) -> Any:
    return next((each.default for each in reversed(layers) if each.default is not None), None)


def _gaps(
    component: Any, layers: Sequence[Given], merged: Sequence[Entries], periods: Sequence[Period]
) -> Iterator[str]:
    """Refuse a period that lacks what others have, or warn if a default takes its place."""
    timed = [each for each in layers if each.by_period]
    keys = dict.fromkeys(key for entries in merged for key in entries) or {None: None}
    gaps = [(k, key) for k, entries in enumerate(merged) for key in keys if key not in entries]
    if not (timed and gaps):
        return
    k, key = gaps[0]
    what = component.name if key is None else f"{component.name} of {quoted(key)}"
    cause = f"{timed[-1].place}: {what} has no value for {periods[k].time}"
    if not (_default(layers) is not None or has_default(component)):
        raise InputError(f"{cause}, and the model gives it no default")
    if empty := [k for k, entries in enumerate(merged) if not entries]:
        yield (
            f"{timed[-1].place}: {component.name} has no value in {len(empty)} of {len(periods)} "
            f"periods, such as {periods[empty[0]].time}, so its default holds there"
        )


def _within_known_sets(
    param: Any, entries: Entries, now: dict[str, Entries], study: Study
) -> Entries:
    """Plain Pyomo refuses rows outside the index, so drop those that show before it is built."""
    if param.ctype is Set or not param.is_indexed():
        return entries
    units, replaced = study.generators, set(study.sources.source_generator)
    sets: dict[str, Any] = {name: each[None] for name, each in now.items() if None in each}
    sets |= {each.SET: each.keys for each in (units, study.buses, study.branches)}
    sets[table.GENERATORS] = set(units.where(units.in_service).keys) - replaced
    factors = [factor.local_name for factor in param.index_set().subsets()]
    known = {k: set(sets[name]) for k, name in enumerate(factors) if name in sets}

    def is_within(key: Key) -> bool:
        parts = key if isinstance(key, tuple) and len(factors) > 1 else (key,)
        return len(parts) != len(factors) or all(parts[k] in known[k] for k in known)

    return {key: value for key, value in entries.items() if is_within(key)}


def _blocks(component: Any, entries: Entries, default: Any) -> list[Block]:
    name = component.local_name
    if component.ctype is Set:
        return [Members(name, members, index) for index, members in entries.items()]
    if None in entries:
        return [Scalar(name, entries[None])]
    if entries or default is not None:
        return [Table(list(entries), {name: list(entries.values())}, default=default)]
    return []
