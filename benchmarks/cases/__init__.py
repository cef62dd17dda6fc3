"""The tables that benchmarks fit: real, simulated, and real with planted groups."""
