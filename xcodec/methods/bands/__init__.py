"""Stacks and deep images: a few spectra from a cross, and their planes as one JPEG 2000 image."""
