# Frozen: released files depend on what this module computes.
"""How an `.xca` file stores each format's header, and how the source file's bytes are rebuilt from it."""
