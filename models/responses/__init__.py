"""The response, given a cluster's linear predictor."""
