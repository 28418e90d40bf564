"""Image files to pictures and back, and writing a file safely."""
