"""Whether the chains agree, and whether the model suits the data."""

# Users' warning filters and pickles name these here.
from .convergence import ConvergenceWarning as ConvergenceWarning
from .convergence import Diagnosis as Diagnosis
