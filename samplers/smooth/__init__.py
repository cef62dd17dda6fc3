"""The sampler of the smooth model: Hamiltonian Monte Carlo, with the labels summed out."""
