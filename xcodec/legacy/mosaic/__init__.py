"""Method 2: the mosaic with its blocks in a JPEG sheet, and a mean for each tile."""
