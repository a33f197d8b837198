"""Fit each source's range and each group's band to past forecast errors. See docs/ranges.md."""
