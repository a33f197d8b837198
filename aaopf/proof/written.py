"""A policy in the numbers of policy.csv. The proof starts from these, and not from their source."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
from scipy import sparse

from aaopf.proof.controls import Name, source_spans
from aaopf.proof.network import Network, Operating
from aaopf.proof.policy import Policy, Slacks
from aaopf.study.blocks import Floats

DIGITS = 12  # of a number in a table
_SLOPE_DIGITS = 9


@dataclass(frozen=True)
class PolicyTable:
    """In MW, MVAr and p.u. of voltage. The slopes of a voltage are those of its logarithm."""

    names: list[Name]
    at_forecast: Floats
    loss_shares: Floats
    slopes: Floats  # by each range of a source, per MW or MVAr


def _each(rounded: Callable[[float], float], values: Floats) -> Floats:
    return np.array([x and rounded(x) for x in values.ravel().tolist()]).reshape(values.shape) + 0.0


def to_digits(values: Floats, digits: int = DIGITS) -> Floats:
    return _each(lambda x: float(f"{x:.{digits}g}"), values)


def outwards(bounds: Floats) -> Floats:
    """Intervals that a table's digits hold exactly, about these."""
    down, up = (
        Context(DIGITS, way).create_decimal_from_float for way in (ROUND_FLOOR, ROUND_CEILING)
    )
    return np.array(
        [_each(lambda x: float(down(x)), bounds[0]), _each(lambda x: float(up(x)), bounds[1])]
    )


def as_written(network: Network, policy: Policy) -> tuple[Policy, PolicyTable]:
    """The nearest policy that the file can hold, and its table.

    Sources that share a symbol get the same slope per MW. The units at a bus that holds its voltage
    have no row for their reactive power, which is whatever the bus needs.
    """
    study, controls, slacks = network.study, network.controls, policy.slacks
    islands, base = len(network.references), study.base_mva
    pooled = abs(slacks.shares[:, islands:]).sum(axis=1) > 0
    held = np.flatnonzero(slacks.held)
    at_held = abs(controls.injections[held].imag).sum(axis=0) > 0
    pooled |= at_held & np.isin(np.arange(len(controls)), controls.reactive)
    places = {name: k for name, k in controls.places.items() if not pooled[k]}
    inputs = np.array([*places.values()], int)
    names = [*places, *(("vm", study.buses.keys[k]) for k in held.tolist())]
    rows, units = np.r_[inputs, len(controls) + held], np.r_[base + 0 * inputs, 1 + 0 * held]

    settings, u = policy.centre.inputs.copy(), policy.centre.u.copy()
    settings[: controls.first] = np.eye(1, controls.first)  # the forecast, whatever the search did
    at_forecast = to_digits(np.r_[settings[inputs] * base, np.exp(u[held])])
    settings[inputs], u[held] = (
        at_forecast[: len(inputs)] / base,
        np.log(at_forecast[len(inputs) :]),
    )
    spans, slopes = source_spans(study), policy.slopes.copy()
    symbols, halves = [span.symbol for span in spans], np.array([span.half_width for span in spans])
    widths = np.bincount(np.array(symbols, int), halves, len(study.symbols))
    slopes[: controls.first] = np.eye(controls.first, len(widths), -1)
    per_mw = slopes[rows] * units[:, None] / np.where(widths > 0, widths, np.inf)
    per_mw = to_digits(per_mw, _SLOPE_DIGITS)
    slopes[rows] = per_mw * widths / units[:, None]
    shares = sparse.csr_array(slacks.shares, copy=True)
    shares.data = to_digits(shares.data)
    loss_shares = np.r_[shares[inputs][:, :islands].sum(axis=1), 0 * held]
    by_span = per_mw[:, symbols] * (halves > 0)
    written = Policy(
        Operating(settings, u, policy.centre.angle), Slacks(slacks.held, shares), slopes
    )
    return written, PolicyTable(names, at_forecast, loss_shares, by_span + 0.0)
