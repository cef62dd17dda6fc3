"""One partition from many draws of it."""
