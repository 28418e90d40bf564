"""One integer block to bytes and back. Every decoder is told the size to expect, and checks it first."""
