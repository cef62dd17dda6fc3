"""Which basis functions a table gets for its curves, interactions, spread and groups."""
