"""Building the kernel, and training its model."""
