"""Stacks and deep images: a transform for each axis, a trellis-coded quantiser, and the kernel's coder."""
