"""Each method turns samples into a payload and back, and has a line in `table.py`.

A method's `search` is the encoder's alone, and its `format` serves both sides.
"""
