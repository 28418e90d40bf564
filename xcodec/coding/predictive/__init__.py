"""Exact storage that needs only the kernel and Deflate. `chunks` is the format, and `search` chooses within it."""
