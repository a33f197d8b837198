"""A study less its reserve requirements, for a plan whose master problem holds them."""

from dataclasses import replace

from aaopf.study import Requirements, ReserveZones, Study


def without_requirements(study: Study) -> Study:
    if not study.requirements:
        return study
    return replace(
        study, requirements=Requirements.from_rows([]), reserve_zones=ReserveZones.from_rows([])
    )
