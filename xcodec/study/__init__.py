"""Looking at results: the rank sweep, comparisons, and pictures of a skeleton."""
