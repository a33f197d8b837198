"""Choose the units that run, so that every outcome in the range can be served on the AC network."""
