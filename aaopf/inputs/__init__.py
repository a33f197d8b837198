"""Readers: from a user's files to a study."""
