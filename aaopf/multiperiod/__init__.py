"""A day: the five stages for each of its periods, and what shows only across them."""
