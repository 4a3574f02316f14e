"""A plan as people read it: a table for the terminal, a CSV file and an HTML report."""
