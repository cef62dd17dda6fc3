"""Options and priors, checked; a table scaled and laid out for the kernels."""
