"""The master: MP0, the methods, epochs, the journal and their metrics."""
