"""The weighted Gaussian regression that every part leans on."""
