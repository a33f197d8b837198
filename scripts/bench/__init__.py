"""The benchmark: speed beside MATPOWER, the accuracy of the intervals, and published costs."""
