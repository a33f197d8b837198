"""Check a state against each outage of its list, over the whole range."""
