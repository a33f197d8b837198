"""Check that a model's network equations are those that the proof is about."""

import numpy as np

from aaopf.errors import InputError
from aaopf.proof.points import ALIKE, Points, components_of, match
from aaopf.solvers.program import Program
from aaopf.study.blocks import Floats, Ints


def network_rows(points: Points, program: Program, values: Floats, ends: Floats) -> Ints:
    """The rows that are balances, or hold a reference bus's angle. Every balance must be there."""
    network, (u, angles) = points.network, points.voltages()
    buses, references = network.study.buses, network.references
    turned = angles[references] - np.radians(buses.va_start_deg)[references, None]
    mismatches = np.array([*map(network.mismatches, points.taken())]).T
    known = np.r_[mismatches, turned, np.exp(u[references]) * np.sin(turned)]
    equalities = np.flatnonzero(ends[0] == ends[1])
    found = match(values, points.analytic(program, equalities), known)
    allowed = found.error + ALIKE * np.ptp(values[found.rows], axis=1)
    is_exact = abs(found.offset - ends[0, found.rows]) <= allowed
    missing = np.setdiff1d(np.flatnonzero(np.ptp(mismatches, axis=1)), found.known[is_exact])
    if not len(missing):
        return found.rows[is_exact]
    others = np.setdiff1d(equalities[equalities < len(program.constraints)], found.rows[is_exact])
    refuse_parameters(points, program, others)
    kind, bus = divmod(int(missing[0]), network.buses)
    raise InputError(
        "--prove does not cover edited network equations. In this model the "
        f"{('real', 'reactive')[kind]} power balance of {buses.label(buses.keys[bus])} is missing, "
        "or has other values than the case's data give"
        + (
            f": see {_named(program, others)}, and the flows and loads in it."
            if len(others)
            else "."
        )
    )


def refuse_parameters(points: Points, program: Program, rows: Ints) -> None:
    """Name the uncertain parameters that move any of these rows, which the proof cannot read."""
    study = points.network.study
    spans = [span for span in study.spans if span.unit == "own"] if len(rows) else []
    values = points.rows(program, 1)[rows] if spans else None
    for symbol in dict.fromkeys(span.symbol for span in spans):
        without = points.rows(program, 1, np.arange(len(study.symbols)) != symbol)[rows]
        if len(moved := rows[(without != values)[:, 0]]):
            name_of = study.parameters.by_key("parameter_name")
            own = (f"'{x.name}' ({name_of[x.source]})" for x in spans if x.symbol == symbol)
            raise InputError(
                f"--prove does not cover the uncertain parameter {' or '.join(own)}, which enters "
                f"{_named(program, moved)}. It covers those of costs, ratings, voltage limits and "
                "linear limits. State an uncertain demand as a source of the kind load."
            )


def _named(program: Program, rows: Ints) -> str:
    components = components_of(program)
    return ", ".join(dict.fromkeys(components[row].parent_component().name for row in rows))
