"""Which covariates matter, where and how much."""
