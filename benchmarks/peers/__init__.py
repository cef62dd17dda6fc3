"""What a fit is set against: other methods, other samplers and the truth."""
