"""Let a user's data hold rows for elements that a Param's index leaves out."""

from collections.abc import Iterable
from functools import partial
from typing import Any


def skip_rows_outside_index(model: Any, names: Iterable[str]) -> None:
    """Prepare an abstract model. An index is only known once the instance is partly built."""
    for name in names:
        param = model.component(name)
        if param is not None and param.is_indexed():
            param.construct = partial(_construct, param)


def _construct(param: Any, data: dict[Any, Any] | None = None) -> None:
    del param.construct
    index = param.index_set()
    for factor in (*index.subsets(), index):
        factor.construct()
    param.construct(data and {key: value for key, value in data.items() if key in index})
