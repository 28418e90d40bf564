"""The encoder and the decoder, each a straight line of stages."""
