"""Which basis functions a table gets, and the arrays that the smooth model samples with."""
