"""How chains find their start: all that is not exact, and that no kept sweep runs."""
