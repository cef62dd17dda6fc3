"""The files of Stata, SPSS and SAS: their stored values, and what they declare about them."""
