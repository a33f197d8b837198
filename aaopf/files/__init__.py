"""Files, whatever they hold: text and tables as people save them, and results put in place."""
