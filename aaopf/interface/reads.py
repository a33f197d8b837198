"""Find the mutable Params whose values a model used while its instance was built.

An expression that holds a Param follows it. A rule that takes its value, as `value(m.x)` and
`m.pg[g].ub` do, has fixed that value in the instance, which then cannot serve another.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.var import VarData

_LOCK = threading.RLock()  # Pyomo's classes are patched for the whole process


@contextmanager
def used_values() -> Iterator[set[str]]:
    """Gathers the names of the Params that are read, or that the model itself sets."""
    names, thread = set[str](), threading.get_ident()
    with _LOCK:
        read, write, set_variable = ParamData.__call__, ParamData.set_value, VarData.set_value

        def is_watched() -> bool:
            return threading.get_ident() == thread

        def reading(self: Any, *arguments: Any, **keywords: Any) -> Any:
            if is_watched():
                names.add(self.parent_component().local_name)
            return read(self, *arguments, **keywords)

        def writing(self: Any, *arguments: Any, **keywords: Any) -> None:
            param = self.parent_component()
            if is_watched() and param._constructed is True and self._value is not Param.NoValue:
                names.add(param.local_name)
            write(self, *arguments, **keywords)

        def setting(self: Any, number: Any, skip_validation: bool = False) -> None:
            """Pyomo reads a variable's bounds only to warn of a start outside them."""
            set_variable(self, number, skip_validation or is_watched())

        with (
            patch.object(ParamData, "__call__", reading),
            patch.object(ParamData, "set_value", writing),
            patch.object(VarData, "set_value", setting),
        ):
            yield names
