"""The agent of one node: its capacity, its SP1 and its grants. Pure Python."""
