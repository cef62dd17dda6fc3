"""What is added to a linear predictor, whatever a row's cluster."""
