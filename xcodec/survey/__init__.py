"""The first pass over an image: its range, its no-data, and the statistics of its bands."""
