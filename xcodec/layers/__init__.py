"""What goes round any method: alpha, no-data and non-finite samples, the valid range, and the error bound."""
