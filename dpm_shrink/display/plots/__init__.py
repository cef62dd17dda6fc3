"""The figures. Only these modules and the report import matplotlib."""
