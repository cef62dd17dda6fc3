"""The host's part in sampling the smooth model: its starts, its metric and its stored draws."""
