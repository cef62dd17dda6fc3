"""Formulas: their terms, the expressions within those, and the options that R spells in them."""
