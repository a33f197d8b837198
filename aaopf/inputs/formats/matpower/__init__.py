"""Turn MATPOWER's case struct into a study, by the conventions of MATPOWER's manual."""

from aaopf.inputs.formats.matpower.convert import study_from

__all__ = ["study_from"]
