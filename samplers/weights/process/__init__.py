"""The Pitman-Yor and Dirichlet processes, with their split-merge move."""
