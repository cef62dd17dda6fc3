"""What every kernel is written against: the state, its axes, steps and Metropolis's rule."""
