"""Random numbers, distributions, solves and slots. Nothing here knows of mixtures."""
