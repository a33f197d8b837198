"""Executors: the same tasks in this process, in worker processes or on a cluster."""
