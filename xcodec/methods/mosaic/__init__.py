"""The default method: a cross for each tile of each channel. `docs/method.md` explains it."""
