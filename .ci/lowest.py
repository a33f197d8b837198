"""What .ci/lowest runs. Its argument is a folder with the file `pins`, which gets the results."""

import sys
from importlib.metadata import requires, version
from math import isclose
from pathlib import Path

import aaopf

folder = Path(sys.argv[1])
pins = dict(line.split("==") for line in (folder / "pins").read_text().split())
assert len(pins) == sum("extra ==" not in each for each in requires("aaopf")), pins
for name, lowest in pins.items():
    assert version(name) in (lowest, f"{lowest}.0"), f"{name} is {version(name)}, not {lowest}"

study = aaopf.run("ieee30", workers=1, out=folder / "run").summary
assert study["status"] == "ok" and isclose(study["cost"], 3103.084, rel_tol=1e-6), study

hours = "2024-06-14 17:00..2024-06-14 19:00"
day = aaopf.day("ieee30", time=hours, commit=True, workers=1, out=folder / "day").summary
assert day["status"] == "ok" and (folder / "day" / "commitment.csv").exists(), day
print("A study and a committed day pass on the lowest versions.")
