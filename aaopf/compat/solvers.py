"""The name `ipopt` once meant what `auto` means now, so the two share their checkpoints."""

from dataclasses import replace

from aaopf.options import Options


def nlp_solver_in_key(options: Options) -> str:
    """For a key that holds the solver's name."""
    return "ipopt" if options.nlp_solver == "auto" else options.nlp_solver


def options_in_key(options: Options) -> Options:
    """For a key that holds the options, and leaves out those at their defaults."""
    is_default = nlp_solver_in_key(options) == "ipopt"
    return replace(options, nlp_solver=Options().nlp_solver) if is_default else options
