"""The Pyomo models as the code meets them: loaded from a folder, given data, and built."""
