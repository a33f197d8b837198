"""Solver back ends. They know Pyomo models, and nothing about power systems."""
