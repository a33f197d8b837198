"""The OPF of opf.py, compiled once: how to solve it at a point, and what a failure means."""
