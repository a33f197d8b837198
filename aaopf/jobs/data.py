"""The jobs that solve nothing: check, convert and models."""

from functools import partial
from math import fsum
from pathlib import Path
from typing import Any, Unpack

from aaopf.errors import InputError
from aaopf.inputs.tables.uncertainty import group_records, records
from aaopf.jobs.job import Job, log
from aaopf.modelling.formulations import Formulations
from aaopf.options import CaseInput, Place
from aaopf.options.keywords import PeriodKeywords, public
from aaopf.outputs.datfile import dat_lines
from aaopf.outputs.folder import bytes_writer, publish_alone, publish_file, text_writer


@public
def check(case: CaseInput, **options: Unpack[PeriodKeywords]) -> dict[str, Any]:
    """Say what was read, without solving: the counts, the load, each source and the warnings.

    The buses and the load are the case's own, isolated buses included.

    Args:
        case: a network, as for `run`.
    """
    study = Job("check", case, None, options).study
    buses, isolated = study.buses, study.isolated
    return {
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
        "warnings": list(study.warnings),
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
    """Copy the formulations, to edit and pass as `models`. Returns the paths of the copies.

    Args:
        folder: where they go. An edited file there is never replaced.
    """
    files = {Path(folder, name): content for name, content in Formulations.read().files.items()}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} is already there and differs. Choose another folder.")
    for path, content in files.items():
        publish_file(path, bytes_writer(content))
    return list(files)
