"""Centre each uncertain parameter on the value that its Param has in the built OPF."""

from collections.abc import Sequence
from dataclasses import replace
from math import isclose, isfinite
from typing import Any

from pyomo.environ import Param, value

from aaopf.errors import InputError
from aaopf.files.text import quoted
from aaopf.inputs.dat.indices import kinds_in, named_elements
from aaopf.inputs.dat.names import Names
from aaopf.inputs.data.limits import LIMITS
from aaopf.inputs.parameter_effects import build_opf, ineffective
from aaopf.inputs.tables.uncertainty import parameter_error
from aaopf.inputs.tables.uncertainty.parameters import Parameter
from aaopf.inputs.tables.unitnames import Finder
from aaopf.inputs.validation import find_fault
from aaopf.inputs.validation.faults import rows
from aaopf.interface.models import Models
from aaopf.options import Options
from aaopf.options.assignments import EVERY, number_or_text, split_list, target_of
from aaopf.options.keywords import suggestion
from aaopf.study import TABLES, Parameters, Study
from aaopf.study.blocks import Key

_TABLE_OF = {name: table for table, kind in TABLES.items() for name in kind.names()}
_IN_STEP = 0.01  # of a unit of noise
Members = dict[Key, float]


def with_parameters(studies: Sequence[Study], options: Options, models: Models) -> list[Study]:
    """`studies` are those of each period. One that equals the last is not built again."""
    if not studies[0].parameters:
        return list(studies)
    models, done, members = models.in_formulation(studies[0].formulation), list[Study](), []
    for k, study in enumerate(studies):
        if not k or study != studies[k - 1]:
            parameters, found = _centred(models.adapted(study), options, models)
            members.append(found)
        done.append(replace(study, parameters=parameters))
    for key, name, is_share in rows(studies[0].parameters, "parameter_name", "parameter_relative"):
        if is_share and not any(any(each[key].values()) for each in members):
            cause = f"{name} is 0 there, and so is any percentage of it. Give min and max."
            raise _error(done[0], options, key, cause)
    widest = max(done, key=lambda each: sum(bool(span.half_width) for span in each.spans))
    if found_fault := ineffective(models.adapted(widest), models):
        raise _error(widest, options, *found_fault)
    return done


def with_symbols_checked(study: Study, options: Options) -> Study:
    """A symbol has one range of noise, which must not take a parameter out of its own range."""
    for symbol in study.symbols if study.parameters else ():
        for span in (each for each in symbol.spans if each.unit == "own" and each.half_width):
            low, high = symbol.bounds
            spare = low - span.noise_of(span.low), span.noise_of(span.high) - high
            if min(spare) < -_IN_STEP or (
                max(spare) > _IN_STEP and all(each.unit == "own" for each in symbol.spans)
            ):
                cause = (
                    f"the rows of symbol {quoted(symbol.name)} move together, so each one's value "
                    "must stand at the same place between its ends"
                )
                raise _error(study, options, span.source, cause)
            if max(spare) > _IN_STEP:
                study = study.warn(
                    f"parameter {quoted(span.name)} covers only a part of its range, because the "
                    f"forecasts of symbol {quoted(symbol.name)} are off the middle of theirs"
                )
    return study


def _error(study: Study, options: Options, key: int, cause: str) -> InputError:
    cause = f"parameter {quoted(study.parameters.name_of[key])}: {cause}"
    if options.uncertainty is None:
        return InputError(f"{study.origin.path or study.name}: {cause}")
    return parameter_error(options.uncertainty, key, cause)


def _centred(
    study: Study, options: Options, models: Models
) -> tuple[Parameters, dict[int, Members]]:
    m, given = (
        build_opf(replace(study, parameters=Parameters.from_rows([])), models),
        study.parameters,
    )
    centred, found, moved_by = [], dict[int, Members](), dict[tuple[str, Key], int]()
    for key, *cells in rows(given, *given.names()):
        row = Parameter(*cells)
        try:
            param = _param(m, row.name, Names(models))
            element, found[key] = _members(study, param, row.element)
            for index in found[key]:
                if (other := moved_by.setdefault((row.name, index), key)) != key:
                    target, label = target_of(row.name, index), quoted(given.name_of[other])
                    raise ValueError(f"{target} already varies, as {label}")
            row = _about(row._replace(element=element), found[key])
            _require_valid_ends(study, param, row, found[key])
        except ValueError as error:
            raise _error(study, options, key, str(error)) from None
        centred.append((key, *row))
    return Parameters.from_rows(centred), found


def _param(m: Any, name: str, names: Names) -> Any:
    param = m.component(name)
    if param is None and names.model_with(name) is None:
        known = [x.local_name for x in m.component_objects(Param)]
        meant = name.rpartition("_")[0] if name in LIMITS else name  # rating_mva for rating
        hint = suggestion(meant, [each for each in known if names.owner(each) != "study"])
        hint = hint or " Check its spelling, or pass --models if it belongs to edited models."
        raise ValueError(f"the OPF has no Param {quoted(name)}.{hint}")
    if param is None or param.ctype is not Param:
        raise ValueError(f"{name} is not a Param of the OPF")
    owner, table = names.owner(name), _TABLE_OF.get(name)
    if owner == "study":
        raise ValueError(f"a study works out {name} itself, so it cannot be uncertain")
    is_whole = (
        owner == "case" and table and "[int" in str(TABLES[table].__dataclass_fields__[name].type)
    )
    if is_whole or name == "base_mva" or (param.domain.isdiscrete() and param.domain.dimen):
        raise ValueError(f"{name} shapes the model, so it cannot be uncertain")
    return param


def _members(study: Study, param: Any, element: str) -> tuple[str, Members]:
    """The element as the model matches it, and the value of each member that it stands for."""
    name, parts = param.local_name, list(split_list(element))
    keys = {k: k if isinstance(k, tuple) else (k,) * (k is not None) for k in param}
    if not keys:
        raise ValueError(f"{name} has no value in this study")
    first = next(iter(keys.values()))
    example = f"such as {quoted(','.join(map(str, first)))}"
    if len(parts) != len(first):
        if not first:
            raise ValueError(f"{name} has no index, so leave element empty")
        raise ValueError(
            f"{name} needs an element of {len(first)} place{'s' * (len(first) > 1)}, {example}. "
            "A * stands for every value in its place."
        )
    kinds, named = kinds_in(param.index_set()) if first else [], named_elements(study)
    if _TABLE_OF.get(name, "").startswith("cost") and parts[1] != "DC":
        kinds[0] = "generator"
    for place, (kind, part) in enumerate(zip(kinds, parts, strict=False)):
        if kind in named and part != EVERY:
            parts[place] = Finder(named[kind], kind, "number").find(str(part), [])

    def matches(key: tuple[Any, ...]) -> bool:
        pairs = zip(parts, key, strict=True)
        return all(x in (EVERY, k) or x == number_or_text(str(k)) for x, k in pairs)

    matched = {k: param[k] for k, key in keys.items() if matches(key)}
    if not matched:
        raise ValueError(
            f"{target_of(name, tuple(parts))} is not in this study. It has elements {example}."
        )
    numbers = {
        k: value(x, exception=False) if hasattr(x, "is_constant") else x for k, x in matched.items()
    }
    if any(x is None or isinstance(x, str) for x in numbers.values()):
        raise ValueError(f"{name} holds no number there")
    if not (finite := {k: float(x) for k, x in numbers.items() if isfinite(x)}):
        raise ValueError(f"{name} is infinite there. Give it a value in the case or with --set.")
    pairs = zip(parts, keys[next(iter(finite))], strict=True)
    return ",".join(EVERY if x == EVERY else str(k) for x, k in pairs), finite


def _about(row: Parameter, members: Members) -> Parameter:
    """With * and a percentage, the range stays one of a factor on every member."""
    own, is_many = next(iter(members.values())), EVERY in row.element.split(",")
    if row.relative and not (row.value and row.low <= row.value <= row.high):
        raise ValueError("its value must lie in its range, and not be 0")
    if row.relative and is_many:
        return row
    if row.relative:
        low, high = sorted(float(f"{own * x / row.value:.14g}") for x in (row.low, row.high))
        return row._replace(low=low, value=own, high=high, relative=int(own != 0))
    if not all(isclose(own, other) for other in members.values()):
        raise ValueError(
            f"the values of {row.name} differ, so min and max cannot serve them all. "
            "Give deviation_pct, or a row for each with one symbol."
        )
    if not row.low <= own <= row.high:
        raise ValueError(
            f"{row.name} is {own:.10g} in the model, outside min {row.low:g} and max {row.high:g}. "
            "These are in the Param's own unit, which for the network is per unit."
        )
    return row._replace(value=own)


def _require_valid_ends(study: Study, param: Any, row: Parameter, members: Members) -> None:
    """Each end must be a value that the data could have had."""
    for end in (row.low, row.high):
        at_end = {k: x * end / row.value if row.relative else end for k, x in members.items()}
        if outside := [x for x in at_end.values() if x not in param.domain]:
            raise ValueError(f"its range reaches {outside[0]:g}, which is not in {param.domain}")
        if (table := _TABLE_OF.get(row.name)) and at_end.keys() <= {*getattr(study, table).keys}:
            columns = getattr(study, table)
            column = list((columns.by_key(row.name) | at_end).values())
            moved = replace(study, **{table: replace(columns, **{row.name: column})})
            if (fault := find_fault(moved)) and fault != find_fault(study):
                raise ValueError(f"at the end {end:g} of its range, {fault.cause}")
