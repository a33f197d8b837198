"""What `opf --against` found, as a part of the summary and in sentences."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from aaopf.dispatch.against import FEASIBLE, Judgement
from aaopf.study.blocks import Key

_MOST_KEPT = 100


def describe_judgement(source: str, judged: Judgement) -> dict[str, Any]:
    broken = [each for each in judged.violations if each.size > FEASIBLE]
    return {
        "source": source,
        "cost": _number(judged.cost),
        "feasible": not broken,
        "max_violation": _number(max((each.size for each in judged.violations), default=0.0)),
        "broken": len(broken),
        "violations": [
            {
                "constraint": each.name,
                "element": _element(each.index),
                "amount": _number(abs(each.level - each.limit)),
                "level": _number(each.level),
                "limit": each.limit,
            }
            for each in broken[:_MOST_KEPT]
        ],
        "differences": [
            {"variable": x.name, "element": _element(x.index), "theirs": x.theirs, "ours": x.ours}
            for x in judged.differences[:_MOST_KEPT]
        ],
        "chosen": judged.chosen,
    }


def verdict(against: Mapping[str, Any]) -> Iterator[str]:
    count, source = against["broken"], against["source"]
    if against["feasible"]:
        yield f"{source} is feasible in this model, to {FEASIBLE:g} p.u."
    else:
        yield f"{source} is not feasible in this model: it breaks {count} limit{'s' * (count > 1)}."
    if against["chosen"]:
        yield f"What it lacks of {', '.join(against['chosen'])} was chosen to violate least."


def member_name(name: str, element: Any) -> str:
    return name if element is None else f"{name}[{element}]"


def _element(index: Key) -> Any:
    return ",".join(map(str, index)) if isinstance(index, tuple) else index


def _number(size: float) -> float | None:
    return size if isfinite(size) else None
