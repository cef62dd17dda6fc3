"""Moves on the partition."""
