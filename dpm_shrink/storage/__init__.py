"""Fits and checkpoints on disk, and all that reads an earlier release's."""
