"""All that a decoder of stacks runs. It is the format, and is frozen."""
