"""The jobs that solve nothing: check, convert and models."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from math import fsum
from pathlib import Path
from typing import Any, Unpack

from pyomo.environ import value

from aaopf.errors import InputError
from aaopf.files.folder import bytes_writer, publish_alone, publish_file, text_writer
from aaopf.inputs.tables.uncertainty import group_records, parameter_records, records
from aaopf.interface import table
from aaopf.interface.instances import opf_blocks
from aaopf.interface.models import Models
from aaopf.jobs.job import Job, log
from aaopf.options import CaseInput, Place
from aaopf.options.keywords import PeriodKeywords, public
from aaopf.outputs.datfile import dat_lines
from aaopf.study import Parameters, Study
from aaopf.study.state import State


@public
def check(case: CaseInput, **options: Unpack[PeriodKeywords]) -> dict[str, Any]:
    """Say what was read, without solving: the counts, the load, each source and the warnings.

    The buses and the load are the case's own, isolated buses included. With `ranges` or
    `commitment`, the generators are those on in that period, and the load is its forecast.

    Args:
        case: a network, as for `run`.
    """
    job = Job("check", case, None, options)
    study = job.study
    buses, isolated = study.buses, study.isolated
    read = {
        "buses": len(buses) + len(isolated),
        "generators": sum(study.generators.in_service),
        "branches": len(study.branches),
        "dc_lines": len(study.dc_lines),
        "load_mw": round(fsum([*buses.p_demand, *isolated.p_isolated]) * study.base_mva, 10),
        "load_mvar": round(fsum([*buses.q_demand, *isolated.q_isolated]) * study.base_mva, 10),
        "has_costs": study.has_costs,
        "flow_limit": study.flow_limit,
        "sources": list(records(study)),
        "groups": list(group_records(study)),
        "parameters": list(parameter_records(study)),
        "warnings": list(study.warnings),
        "period": None,
    }
    is_timed = job.options.ranges is not None or job.options.commitment is not None
    return read | _period(study) if is_timed else read


def _period(study: Study) -> dict[str, Any]:
    """What the period changes, by the bundled model: a user's copy may not name its loads."""
    plain = replace(study, extras=(), formulation="", parameters=Parameters.from_rows([]))
    bundled, state = Models.read(), State(plain)
    m = bundled.build("opf", opf_blocks(state, bundled), study.origin)
    units = study.generators.where(study.generators.in_service)
    running, modelled = units.where(units.committed), set(table.GENERATORS.of(m))
    on = running.where(gen in modelled for gen in running.keys)

    def total(values: Iterable[Any]) -> float:
        return round(fsum(map(value, values)) * study.base_mva, 8)

    return {
        "generators": len(running),
        "load_mw": total(table.P_LOAD.of(m).values()),
        "load_mvar": total(table.Q_LOAD.of(m).values()),
        "period": {
            "units_on": len(on),
            "units_off": len(units) - len(running),
            "p_min_mw": total(on.p_min),
            "p_max_mw": total(on.p_max),
        },
    }


@public
def convert(case: CaseInput, *, out: Place, **options: Unpack[PeriodKeywords]) -> None:
    """Write the case and its sources as one .dat study, which plain Pyomo loads too.

    Args:
        case: a network, as for `run`.
        out: the .dat file to write. One there that is yours or edited is renamed, with a warning.
    """
    if Path(out).suffix.lower() != ".dat":
        raise InputError(f"{out}: the name of a study must end in .dat")
    study = Job("convert", case, None, options).study
    heading = (
        f"{study.name}: an aaopf study, and the data of opf.py.\n"
        "case.py describes each column. A dot means no limit."
    )
    blocks = [*study.extras, *study.blocks()]
    write = text_writer(partial(dat_lines, blocks, heading))
    for warning in publish_alone(Path(out), write, seal=True):
        log.warning(warning)


@public
def copy_models(folder: Place) -> list[Path]:
    """Copy the models, to edit and pass as `models`. Returns the paths of the copies.

    Args:
        folder: where they go. An edited file there is never replaced.
    """
    files = {Path(folder, name): content for name, content in Models.read().files.items()}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} is already there and differs. Choose another folder.")
    for path, content in files.items():
        publish_file(path, bytes_writer(content))
    return list(files)
