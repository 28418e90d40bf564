"""The published pipeline, unaltered: one cross for each channel."""
