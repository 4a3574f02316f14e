"""A whole site on this machine, for the demo and for load."""
