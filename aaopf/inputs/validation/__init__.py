"""The rules that every study must meet, whichever file it came from."""

from aaopf.inputs.validation import bounds, equipment, network, sources
from aaopf.inputs.validation.faults import Fault, first_fault
from aaopf.study import Study


def find_fault(study: Study) -> Fault | None:
    return first_fault(study, (*network.CHECKS, *equipment.CHECKS, *sources.CHECKS, *bounds.CHECKS))
