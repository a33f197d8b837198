"""Open a case by its name or its file type."""

from dataclasses import replace
from pathlib import Path

from aaopf import bundle
from aaopf.errors import InputError
from aaopf.formulations import Formulations
from aaopf.inputs import casefile, foreign, matpower, uncertainty
from aaopf.inputs.datstudy import read_dat_study
from aaopf.options import Options
from aaopf.study import CostSegments, CostTerms, Study

_READERS = {
    ".m": casefile.read_m_file,
    ".mat": casefile.read_mat_file,
    ".json": foreign.read_pandapower,
    ".raw": foreign.read_psse,
    ".rawx": foreign.read_psse,
}


def load_study(case: str | Path, options: Options, formulations: Formulations) -> Study:
    """The case, with the sources and the changes that the options ask for."""
    study = read_case(case, formulations)
    if options.flow_limit:
        study = replace(study, flow_limit=options.flow_limit)
    if options.minimise_losses:
        study = _with_losses_as_cost(study)
    if options.uncertainty is not None:
        study = uncertainty.with_file(study, Path(options.uncertainty))
    if options.renewables is not None:
        study = uncertainty.with_renewables(study, options.renewables / 100)
    if options.load_deviation is not None:
        study = uncertainty.with_load_deviation(study, options.load_deviation / 100)
    return study


def read_case(case: str | Path, formulations: Formulations) -> Study:
    bundled = bundle.studies()
    path = bundled.get(case, Path(case)) if isinstance(case, str) else case
    suffix = path.suffix.lower()
    if suffix == ".dat":
        return read_dat_study(path, formulations)
    if suffix in _READERS:
        return matpower.study_from(_READERS[suffix](path))
    cause = "this kind of file is not read" if path.is_file() else "no such file or bundled study"
    raise InputError(
        f"{case}: {cause}. A case is {' or '.join(bundled)}, or a file that ends in "
        f"{', '.join(_READERS)} or .dat."
    )


def _with_losses_as_cost(study: Study) -> Study:
    """Price every MW of generation at one. With demand given, the cheapest point loses least."""
    terms = [((gen, "P", 1), study.base_mva) for gen in study.generators.keys]
    return replace(
        study, cost_terms=CostTerms.from_rows(terms), cost_segments=CostSegments.from_rows([])
    )
