"""Pyomo's .dat format: a study, or the data of one stage."""
