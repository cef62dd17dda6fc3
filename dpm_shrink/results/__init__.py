"""Functions of a `Posterior`: from stored draws to answers, in NumPy. Nothing here compiles."""
