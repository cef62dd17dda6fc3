"""Models of the covariates within a cluster."""
