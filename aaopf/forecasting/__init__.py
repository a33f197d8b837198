"""Time series, and ranges fitted to past forecast errors. The OPF imports nothing from here."""
