"""The study in pictures: one HTML page that needs no network."""
