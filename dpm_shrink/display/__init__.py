"""What people look at, as functions of a `Posterior`: text, plots and pages."""
