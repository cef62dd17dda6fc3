"""What a sheet holds beside its values: merged cells, and the currencies in cells' formats."""
