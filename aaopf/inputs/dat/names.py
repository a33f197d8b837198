"""Whose a Param or a Set is: the study's own data, what a study works out, or the user's."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any, Literal

from pyomo.core import Param, Set

from aaopf.interface.models import STAGES, Models
from aaopf.interface.table import TUNING
from aaopf.study import SETTINGS, TABLES, Study

SCALARS = ("format", "base_mva", "flow_limit", "REFERENCE_BUSES")
OWN = {
    *(*SCALARS, *SETTINGS),
    *(name for kind in TABLES.values() for name in (kind.SET, *kind.names())),
}


class Names:
    """A copy of the models may have taken a name for itself that a later format came to use."""

    def __init__(self, models: Models) -> None:
        self._models = models

    def owner(self, name: str) -> Literal["case", "study", "user"]:
        if name in TUNING or self.is_taken(name):
            return "user"
        if name in OWN:
            return "case"
        if self._models.was_released(name) and self._models.model_with(name) is not None:
            return "study"
        return "user" if _bundled().model_with(name) is None else "study"

    def is_taken(self, name: str) -> bool:
        """Whether an older copy declares the name, although the models of its format did not."""
        return self._models.is_taken(name)

    def model_with(self, name: str) -> Any:
        """Models copied from an earlier release do not declare all that a study holds today."""
        model = self._models.model_with(name)
        return _bundled().model_with(name) if model is None and name in OWN else model

    def declared(self) -> list[str]:
        """Every Param and Set that can be given a value, the user's last."""
        files = self._models.files
        stages = [stage for stage in (*STAGES, "commitment") if f"{stage}.py" in files]
        models = map(self._models.declarations, stages)
        found = {each.local_name for m in models for each in m.component_objects((Param, Set))}
        return sorted(found | OWN, key=lambda name: (self.owner(name) == "user", name))

    def users(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.owner(name) == "user"]


def without_taken_columns(study: Study, models: Models) -> Study:
    """Keep the case's values from the Params that an older copy declares for its own ends."""
    names, tables = Names(models), dict[str, Any]()
    for table in TABLES:
        columns = getattr(study, table)
        used = columns.table().columns.keys() & columns.optional()
        tables[table] = replace(columns, **dict.fromkeys(filter(names.is_taken, used), ()))
    return replace(study, **tables)


@cache
def _bundled() -> Models:
    return Models.read()
