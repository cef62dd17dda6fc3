"""The distribution of a response, given a row."""
