"""Check that a model's network equations are those that the proof is about."""

from typing import Any

import numpy as np

from aaopf.errors import InputError
from aaopf.proof.points import ALIKE, Points, match
from aaopf.study.blocks import Floats, Ints


def network_rows(points: Points, values: Floats, ends: Floats, components: list[Any]) -> Ints:
    """The rows that are balances, or hold a reference bus's angle. Every balance must be there."""
    network, (u, angles) = points.network, points.voltages()
    buses, references = network.study.buses, network.references
    turned = angles[references] - np.radians(buses.va_start_deg)[references, None]
    mismatches = np.array([*map(network.mismatches, points.taken())]).T
    known = np.r_[mismatches, turned, np.exp(u[references]) * np.sin(turned)]
    equalities = np.flatnonzero(ends[0] == ends[1])
    found = match(values, equalities, known)
    allowed = found.error + ALIKE * np.ptp(values[found.rows], axis=1)
    is_exact = abs(found.offset - ends[0, found.rows]) <= allowed
    missing = np.setdiff1d(np.flatnonzero(np.ptp(mismatches, axis=1)), found.known[is_exact])
    if not len(missing):
        return found.rows[is_exact]
    kind, bus = divmod(int(missing[0]), network.buses)
    others = (components[row] for row in np.setdiff1d(equalities, found.rows[is_exact]))
    names = dict.fromkeys(x.parent_component().name for x in others if not x.is_variable_type())
    raise InputError(
        "--prove does not cover edited network equations. In this model the "
        f"{('real', 'reactive')[kind]} power balance of {buses.label(buses.keys[bus])} is missing, "
        "or has other values than the case's data give"
        + (f": see {', '.join(names)}, and the flows and loads in it." if names else ".")
    )
