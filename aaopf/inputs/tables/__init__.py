"""Tables as people save them: the sources, the units and whatever else stands beside a case."""
