"""All that a decoder of the paper's crosses runs. It is the format, and is frozen."""
