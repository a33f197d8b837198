"""Tell the outages whose kept results from an earlier release must be worked out again."""

from collections.abc import Sequence

from aaopf.study import Study
from aaopf.study.outages import Outage
from aaopf.study.scale import lost_load_price, resolution_mw

_FIXED_SCALE = 0.01, 10_000  # the resolution and the price that held for every study


def corrections(study: Study, outages: Sequence[Outage]) -> list[str]:
    """Further parts of a checkpoint's key. There are none where the earlier results still hold."""
    corrected = {
        "islands": any(outage.lost.buses or outage.unsupplied for outage in outages),
        "scale": (resolution_mw(study), lost_load_price(study)) != _FIXED_SCALE,
    }
    return [name for name, is_corrected in corrected.items() if is_corrected]
