"""Move a study that is small beside its case's base to a base that fits it."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan

from aaopf.interface.bases import DependsOnBase, unchecked_edits, unit_ratios
from aaopf.interface.models import Models
from aaopf.study import Study
from aaopf.study.rebasing import fitting_base, on_base


def on_fitting_base(studies: Sequence[Study], models: Models, track: Sequence[str]) -> list[Study]:
    """The periods share one base. They keep the case's, with a warning, if the models need it."""
    given, base = studies[0].base_mva, fitting_base(studies)
    if base == given:
        return list(studies)
    fitted, ratios = [on_base(study, base) for study in studies], dict[str, float]()
    distinct = {repr(pair[0].extras): pair for pair in zip(studies, fitted, strict=True)}
    try:
        for study, moved in distinct.values():
            ratios = unit_ratios(study, moved, models)
        for name in track:
            if isnan(ratios.get(name, 1)):
                raise DependsOnBase(f"--track {name}")
    except DependsOnBase as cause:
        warning = (
            f"the study is small beside its base of {given:g} MVA, on which a limit may be passed "
            f"by up to {given / 1000:g} MW unnoticed. It is not solved on {base:g} MVA, since "
            f"{cause} may mean something else there. Give the case that base, or in the model "
            "state each power in MW and divide it by m.base_mva."
        )
        return [study.warn(warning) for study in studies]
    if edits := unchecked_edits(models):
        warning = (
            f"the study is small beside its base of {given:g} MVA, and is solved on {base:g} MVA. "
            f"A number in p.u. in the edit of {' or '.join(edits)} is read on that base."
        )
        fitted = [study.warn(warning) for study in fitted]
    return [replace(x, details=replace(x.details, unit_ratios=ratios)) for x in fitted]
