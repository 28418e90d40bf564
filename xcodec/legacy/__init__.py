"""Decoders of what only format 1 wrote. They are frozen, and stay for ever."""
