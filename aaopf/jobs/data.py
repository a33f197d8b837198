"""The jobs that solve nothing: check, convert and models."""

from functools import partial
from math import fsum
from pathlib import Path
from typing import Any

from aaopf.errors import InputError
from aaopf.formulations import Formulations
from aaopf.inputs.uncertainty import records
from aaopf.jobs.job import Job, Place
from aaopf.outputs.datfile import dat_lines
from aaopf.outputs.folder import publish_file, text_writer


def check(case: Place, **options: Any) -> dict[str, Any]:
    """What was read. The buses and the load are the case's own, isolated buses included."""
    study = Job("check", case, None, options).study
    buses, isolated = study.buses, study.isolated
    return {
        "buses": len(buses) + len(isolated),
        "generators": len(study.generators),
        "branches": len(study.branches),
        "load_mw": round(fsum([*buses.p_demand, *isolated.p_isolated]) * study.base_mva, 10),
        "load_mvar": round(fsum([*buses.q_demand, *isolated.q_isolated]) * study.base_mva, 10),
        "has_costs": study.has_costs,
        "flow_limit": study.flow_limit,
        "sources": list(records(study)),
        "warnings": list(study.warnings),
    }


def convert(case: Place, *, out: Place, **options: Any) -> None:
    """Write the case and its sources as one .dat study."""
    if Path(out).suffix.lower() != ".dat":
        raise InputError(f"{out}: the name of a study must end in .dat")
    study = Job("convert", case, None, options).study
    heading = (
        f"{study.name}: an aaopf study, and the data of opf.py.\n"
        "case.py describes each column. A dot means no limit."
    )
    blocks = [*study.extras, *study.blocks()]
    publish_file(Path(out), text_writer(partial(dat_lines, blocks, heading)))


def copy_models(folder: Place) -> list[Path]:
    """Copy the formulations into a folder, to edit and pass as `models`."""
    files = {Path(folder, name): content for name, content in Formulations.read().files.items()}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} is already there and differs. Choose another folder.")
    for path, content in files.items():
        publish_file(path, partial(Path.write_bytes, data=content))
    return list(files)
