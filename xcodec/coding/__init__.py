"""Entropy coding and lossless storage. Every decoder is told the size to expect, and checks it first."""
