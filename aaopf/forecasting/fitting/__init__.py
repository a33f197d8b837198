"""Fit the range of each source and group to past forecast errors. See docs/ranges.md."""
