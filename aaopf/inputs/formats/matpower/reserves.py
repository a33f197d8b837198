"""MATPOWER's fixed zonal reserves, `mpc.reserves`, as requirements."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from aaopf.errors import InputError
from aaopf.inputs.formats.casefile import CaseStruct
from aaopf.study import Requirements, ReserveZones, Study
from aaopf.study.blocks import Floats

_MINUTES = 10.0  # MATPOWER limits a unit's reserve by RAMP_10


def with_zonal_reserves(study: Study, case: CaseStruct, generators: int) -> Study:
    """`generators` counts the rows of `gen`."""
    fields = case.get("reserves")
    if fields is None or getattr(fields, "size", 1) == 0:
        return study
    zones, needed = _numbers(case, fields, "zones"), _numbers(case, fields, "req").ravel()
    if zones.shape != (len(needed), generators):
        cause = "must have a row for each of `reserves.req`, and a column for each generator"
        raise InputError(f"{case.path}: `reserves.zones` {cause}")
    zones, keys = zones != 0, study.generators.keys

    def by_unit(name: str, otherwise: float) -> list[float]:
        """MATPOWER takes a number for every generator, or for each that is in some zone."""
        found, takes_part = np.full(generators, otherwise), zones.any(axis=0)
        given = _numbers(case, fields, name).ravel() if name in fields else found
        if len(given) not in (generators, takes_part.sum()):
            cause = "must have a number for each generator, or for each that is in a zone"
            raise InputError(f"{case.path}: `reserves.{name}` {cause}")
        found[takes_part] = given[takes_part] if len(given) == generators else given
        return [float(found[gen - 1]) for gen in keys]

    requirements, members = [], list[tuple[int, int]]()
    for number, (zone, mw) in enumerate(zip(zones, needed.tolist(), strict=True), 1):
        if units := [gen for gen in keys if zone[gen - 1]]:
            requirements.append((number, f"zone {number}", "up", _MINUTES, mw))
            members += [(number, gen) for gen in units]
        elif mw:
            cause = f"reserve zone {number} needs {mw:g} MW, but has no generator"
            raise InputError(f"{case.path}: {cause}")
    offers = {"reserve_max_mw": by_unit("qty", inf), "reserve_price": by_unit("cost", 0.0)}
    return replace(
        study,
        requirements=Requirements.from_rows(requirements),
        reserve_zones=ReserveZones.from_rows([(k, *row) for k, row in enumerate(members, 1)]),
        generators=replace(study.generators, **offers),  # type: ignore[arg-type]
    )


def _numbers(case: CaseStruct, fields: Any, name: str) -> Floats:
    values = fields.get(name) if isinstance(fields, dict) else None
    is_real = isinstance(values, np.ndarray) and values.dtype.kind in "bf"
    if values is None or not is_real or np.isnan(values).any() or (values < 0).any():
        raise InputError(f"{case.path}: `reserves.{name}` must hold numbers of zero or more")
    return np.atleast_2d(values).astype(float)
