"""A reader for the part of MATLAB that case files use."""
