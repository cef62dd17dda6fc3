"""Where cells lie in a sheet."""

from typing import TypeAlias

Place: TypeAlias = tuple[int, int]  # a row and a column
Area: TypeAlias = tuple[Place, Place]  # the top left and bottom right corners
