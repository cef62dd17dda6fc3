"""The NumPy side of sampling `additive-hs`: starting values, the mass matrix and stored draws."""
