"""A running site: who leads it, which nodes it has, and how requests become grants."""
