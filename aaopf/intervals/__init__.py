"""The stages of a study, each a function from frozen data to frozen data."""
