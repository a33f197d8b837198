"""Read a study without solving it."""

import aaopf
import networks as n
from aaopf.compat.copies import read_models
from aaopf.inputs.cases import load_study
from aaopf.inputs.periods import load_periods
from aaopf.interface.models import Models
from aaopf.options import Options
from networks import changed, extended, triangle

MODELS = Models.read()


def study(case, **options):
    models = read_models(options["models"]) if options.get("models") else MODELS
    return load_study(case, Options(**options), models)


def with_spare(cost=None, **limits):
    case = extended(triangle(), gen=n.gen(3, **limits), gencost=cost or [2, 500, 40, 3, 0, 70, 0])
    return changed(case, "gen", 2, n.STATUS, 0)


def periods(case, workers=None, **options):
    """Each period's study. It takes the arguments that `small_day` gives."""
    models = read_models(options.get("models"))
    return [period.study for period in load_periods(case, Options(**options), models)]


def converted(case, **options):
    """The study after it was written as a .dat file and read back."""
    aaopf.convert(case, out="converted.dat", **options)
    return study("converted.dat", models=options.get("models"))
