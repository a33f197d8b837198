"""Tell whether a problem is convex, so that a local optimum is a global one."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective
from pyomo.repn import generate_standard_repn
from scipy import sparse

from aaopf.solvers.functions import Matrix
from aaopf.study.blocks import Floats

_ROUNDING = 1e-9  # relative, in an eigenvalue


def is_semidefinite(hessian: Matrix) -> bool:
    diagonal = hessian.diagonal()
    coupled = np.unique((hessian - sparse.diags_array(diagonal)).nonzero()[0])
    eigenvalues = np.append(np.linalg.eigvalsh(hessian[coupled][:, coupled].toarray()), diagonal)
    return not _negatives(eigenvalues)


def is_convex(instance: Any) -> bool:
    """Whether the objective is a convex quadratic, and each constraint is one or a cone.

    A second-order cone has two halves. The variables' limits are trusted to leave only one.
    """
    for each in instance.component_data_objects((Objective, Constraint), active=True):
        if each.ctype is Objective:
            body, limits = each.expr, {int(each.sense): np.nan}
        else:
            lower, body, upper = each.to_bounded_expression(evaluate_bounds=True)
            limits = {side: x for side, x in ((-1, lower), (1, upper)) if x is not None}
        terms = generate_standard_repn(body)
        if terms.nonlinear_expr is not None:
            return False
        if not any(terms.quadratic_coefs):
            continue
        eigenvalues = _eigenvalues(terms)
        for side, limit in limits.items():
            is_homogeneous = terms.constant == limit and not any(terms.linear_coefs)
            if _negatives(side * eigenvalues) > is_homogeneous:
                return False
    return True


def _eigenvalues(terms: Any) -> Floats:
    places: dict[int, int] = {}
    pairs = [[places.setdefault(id(x), len(places)) for x in xs] for xs in terms.quadratic_vars]
    if all(i == j for i, j in pairs):
        return np.array(terms.quadratic_coefs, float)
    half = np.zeros((len(places), len(places)))
    half[tuple(np.transpose(pairs))] = terms.quadratic_coefs
    return np.linalg.eigvalsh(half + half.T)


def _negatives(eigenvalues: Floats) -> int:
    return int((eigenvalues < -_ROUNDING * abs(eigenvalues).max()).sum())
