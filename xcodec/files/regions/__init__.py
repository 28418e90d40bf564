"""For each format that places its samples in the world: its header, made true for a region."""
