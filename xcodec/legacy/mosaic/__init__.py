"""Method 2: the mosaic with its blocks in a JPEG atlas, and a mean for each tile."""
