"""Build the models that start from case.py, and move an instance from one state to another."""

import gc
from collections.abc import Sequence
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.environ import Param

from aaopf.interface.models import Models, build_instance, reported
from aaopf.interface.reads import values_taken, watch_params
from aaopf.interface.states import state_blocks
from aaopf.study import Study
from aaopf.study.blocks import Block, Key, Table, for_pyomo, name_of
from aaopf.study.state import State

Data = dict[str, dict[Key, Any]]  # by component and index
_KEPT = 4  # instances of a stage: with and without shedding, and after an outage


def opf_blocks(state: State, models: Models, stage: str = "opf") -> list[Block]:
    """The data that a model which starts from case.py takes from a state."""
    models = models.in_formulation(state.study.formulation)
    added = models.declared_in(stage, state_blocks(state))
    replaced = {name for block in added if isinstance(block, Table) for name in block.columns}
    return [*_without(models.study_blocks(state.study, stage), replaced), *added]


def _without(blocks: Sequence[Block], names: set[str]) -> list[Block]:
    return [
        Table(b.keys, {k: v for k, v in b.columns.items() if k not in names}, b.defines)
        if isinstance(b, Table) and b.defines and names & b.columns.keys()
        else b
        for b in blocks
    ]


class Instance:
    """A built model. It serves every state that differs only in mutable Params that it follows."""

    def __init__(self, models: Models, stage: str, study: Study, data: Data) -> None:
        self.place, self._data = (models.path(stage), study.origin), data
        abstract = models.load(stage)
        watch_params(abstract)
        with PauseGC():
            self.model = build_instance(abstract, self.place[0], study.extras, study.origin, data)
            self.fixed = values_taken(self.model) | set(study.parameters.parameter_name)
            if not gc.get_freeze_count():  # to the oldest generation, without two walks through it
                gc.freeze()
                gc.unfreeze()
        self.compiled: Any = None  # for whoever solves it

    def can_take(self, data: Data) -> bool:
        return all(self._follows(name, data.get(name, {})) for name in self._changed(data))

    def take(self, data: Data) -> None:
        if data is self._data:
            return
        with reported(*self.place):
            for name in self._changed(data):
                param, old, new = (
                    self.model.component(name),
                    self._data.get(name, {}),
                    data.get(name, {}),
                )
                for key in {key for key, _ in old.items() ^ new.items()}:
                    if key in param.index_set():  # a user's table may have rows beyond it
                        param[key] = new.get(key, param.default())
        self._data = data

    def _changed(self, data: Data) -> list[str]:
        pairs = ((name, self._data.get(name), data.get(name)) for name in self._data | data)
        return [name for name, old, new in pairs if old is not new and old != new]

    def _follows(self, name: str, new: dict[Key, Any]) -> bool:
        param = self.model.component(name)
        if not (isinstance(param, Param) and param.mutable) or name in self.fixed:
            return False
        has_default = isinstance(param.default(), int | float)
        given = self._data.get(name, {}).keys()
        within = not param.is_indexed() or all(k in param.index_set() for k in new.keys() - given)
        return within and (has_default or given <= new.keys())


class Instances:
    """The latest instances of each stage."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._built: dict[str, list[Instance]] = {}
        self._of_study: dict[str, tuple[Study, Data]] = {}

    def data(self, stage: str, state: State) -> Data:
        study, models = state.study, self._models
        if stage not in self._of_study or self._of_study[stage][0] is not study:
            blocks = models.study_blocks(study, stage, worked_out=True)
            self._of_study[stage] = study, for_pyomo(blocks) | _defaults(blocks)
        added = models.declared_in(stage, state_blocks(state))
        return self._of_study[stage][1] | for_pyomo(added)

    def serving(self, stage: str, study: Study, data: Data) -> Instance:
        """An instance that holds this data, until it takes other data."""
        built = self._built.setdefault(stage, [])
        instance = next((each for each in built if each.can_take(data)), None)
        if instance is None:
            instance = Instance(self._models, stage, study, data)
        built[:] = [instance, *(each for each in built if each is not instance)][:_KEPT]
        instance.take(data)
        return instance


def _defaults(blocks: Sequence[Block]) -> Data:
    """A table's default is no part of its data, but tells two instances apart."""
    tables = (block for block in blocks if isinstance(block, Table) and block.default is not None)
    return {f"default of {name_of(table)}": {None: table.default} for table in tables}
