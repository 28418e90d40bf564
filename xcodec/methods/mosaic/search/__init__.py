"""The mosaic's encoder. All of it is free to tune."""
