"""How rows are shared among the clusters."""
