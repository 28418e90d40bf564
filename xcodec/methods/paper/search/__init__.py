"""The paper's encoder. No decoder depends on it."""
