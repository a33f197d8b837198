"""The case's own names for its buses, branches, units and DC lines."""

from aaopf.study import Study

NOUNS = {
    "pg": "generator",
    "qg": "generator",
    "vm": "bus",
    "price": "bus",
    "flow": "branch",
    "dc_flow": "DC line",
}


class Names:
    def __init__(self, study: Study) -> None:
        self._by_noun = {
            "bus": study.buses.by_key("bus_name"),
            "branch": study.branches.by_key("branch_name"),
            "generator": study.generators.by_key("gen_name"),
            "DC line": study.dc_lines.by_key("dc_name"),
            "source": study.sources.by_key("source_name"),
        }

    def name(self, noun: str, key: int) -> str:
        return self._by_noun[noun].get(key, "")

    def label(self, noun: str, key: int) -> str:
        """Such as "bus 101 (ABEL)", or "bus 7" in a case without names."""
        name = self.name(noun, key)
        return f"{noun} {key} ({name})" if name else f"{noun} {key}"
