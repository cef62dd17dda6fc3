"""A sheet keeps a currency in a cell's format, where a mixture would go unseen."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from ..cells import CURRENCIES, is_number
from .places import Place

_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "￥": "¥"}
# "[$€-407]" names a currency and "[$-407]" only a language. "_€" is a gap as wide as the sign.
_IN_FORMAT = re.compile(
    rf"\[\$([^\]-]+)|(?<![\[_])([{CURRENCIES}￥])|\b({'|'.join(_SIGNS)}|CHF|CAD|AUD|CNY)\b"
)


@lru_cache(maxsize=1024)
def shown_by(number_format: str) -> str:
    """The currency's sign, or its name if `cells` knows no sign for it, or "" for none."""
    found = _IN_FORMAT.search(number_format)
    name = (found[1] or found[2] or found[3]).strip() if found else ""
    return _SIGNS.get(name, name)


def of_excel_styles(format_ids: Sequence[int], formats: Mapping[int, str]) -> list[str]:
    """Each style's currency, or no list if they cannot differ. A file omits built-in formats."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    signs = [shown_by(formats.get(i) or BUILTIN_FORMATS.get(i, "")) for i in format_ids]
    return signs if len(set(signs) - {""}) > 1 else []


def spelled_where_mixed(amounts: Mapping[Place, tuple[Any, str]]) -> dict[Place, str]:
    """Of values and their currencies, those in a column with several, as a text file has them."""
    numbers = {
        place: (value, sign)
        for place, (value, sign) in amounts.items()
        if sign and not isinstance(value, str) and is_number(value)
    }
    used = defaultdict(set)
    for (_, column), (value, sign) in numbers.items():
        if value:  # zero is the same in any currency
            used[column].add(sign)
    return {
        place: f"{sign}{value:.2f}" if sign in CURRENCIES else f"{value:.2f} {sign}"
        for place, (value, sign) in numbers.items()
        if len(used[place[1]]) > 1
    }
