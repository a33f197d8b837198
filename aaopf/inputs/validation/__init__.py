"""The rules that every study must meet, whichever file it came from."""

from aaopf.inputs.validation import bounds, equipment, network, requirements, sources
from aaopf.inputs.validation.faults import Fault, first_fault
from aaopf.study import Study


def find_fault(study: Study) -> Fault | None:
    modules = network, equipment, sources, bounds, requirements
    return first_fault(study, (check for module in modules for check in module.CHECKS))
