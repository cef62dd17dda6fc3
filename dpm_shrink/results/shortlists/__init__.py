"""Small sets of correlated covariates, each of which holds a real effect."""
