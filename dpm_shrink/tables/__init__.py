"""From a frame to a design matrix, and the same encoding for new rows."""
