"""Measuring samples and their errors, band by band."""
