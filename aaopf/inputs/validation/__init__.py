"""The rules that every study must meet, whichever file it came from."""

from aaopf.inputs.validation import network, ranges, sources
from aaopf.inputs.validation.faults import Fault, first_fault
from aaopf.study import Study


def find_fault(study: Study) -> Fault | None:
    return first_fault(study, (*network.CHECKS, *sources.CHECKS, *ranges.CHECKS))
