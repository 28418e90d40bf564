"""All that a decoder of the mosaic runs. It is the format, and is frozen."""
