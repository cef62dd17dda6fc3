"""From bytes to a frame."""
