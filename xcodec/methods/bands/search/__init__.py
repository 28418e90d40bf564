"""The encoder of stacks. All of it is free to tune."""
