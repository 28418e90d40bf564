"""Whole numbers on a grid of any shape, through the kernel's coder. `coder` is the format, and `search` fits it."""
