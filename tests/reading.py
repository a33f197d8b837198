"""Read a study without solving it."""

import networks as n
from aaopf.inputs.cases import load_study
from aaopf.modelling.formulations import Formulations
from aaopf.options import Options
from networks import changed, extended, triangle

MODELS = Formulations.read()


def study(case, **options):
    return load_study(case, Options(**options), MODELS)


def with_spare(cost=None, **limits):
    case = extended(triangle(), gen=n.gen(3, **limits), gencost=cost or [2, 500, 40, 3, 0, 70, 0])
    return changed(case, "gen", 2, n.STATUS, 0)
