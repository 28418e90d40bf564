"""Reading image files into rasters, writing them back, and replacing a file safely."""
