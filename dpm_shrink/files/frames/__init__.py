"""From a table's cells to a frame with typed columns."""
