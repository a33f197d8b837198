"""Writers: from results to tables, files and pictures."""
