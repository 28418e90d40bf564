"""What goes round any method: exact bands, masked samples, the compander, offsets, the residual and the range."""
