"""The range of the noise, as models/range.py states it: box, groups and budget in one object."""
