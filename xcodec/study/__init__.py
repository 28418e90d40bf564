"""Looking at results: the rank sweep, comparisons, and drawings of a skeleton."""
