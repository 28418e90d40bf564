"""Each method turns samples into a payload and back.

A method's `search` module is the encoder's alone, and its `rebuild` module serves both sides.
"""
