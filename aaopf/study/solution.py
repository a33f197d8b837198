"""A solution that another system found."""

from dataclasses import dataclass, field

from aaopf.study.blocks import Key


@dataclass(frozen=True)
class OtherSolution:
    """Voltages stand apart from the variables where they are in another formulation's terms."""

    levels: dict[str, dict[Key, float]]  # by the name of a Var and its index, in its own unit
    magnitudes: dict[int, float] = field(default_factory=dict)  # by bus, p.u.
    angles: dict[int, float] = field(default_factory=dict)  # radians
    warnings: list[str] = field(default_factory=list)
