"""What R's users write in a formula, as a plain formula and the options that it stands for."""

import re
from functools import partial
from typing import Any, NamedTuple

from dpm_shrink.support.messages import quote

from . import scanning
from .expressions import Computed, Expression
from .levels import CATEGORIES, Lead, unwrapped
from .scanning import Call, as_call, as_column, as_formula, as_python, inside, pieces, split

# A call, such as a logarithm, that takes a survival time out of its units.
_RESCALING = re.compile(r"(?<![\w.])(?!(?:np\.)?(?:I|abs|floor|ceil|minimum|maximum)\b)[\w.]+\s*\(")
_SMOOTH = 'Give the column as it is: additive-hs, or common="smooth", finds its curve'
_SUBJECT = "For repeated measures, write (1 | id)"
_NEAREST = {
    **dict.fromkeys(("s", "te", "ti", "t2", "pspline", "lo", "gp"), _SMOOTH),
    **dict.fromkeys(("ns", "rcs"), "For a natural cubic spline, write cr(x, df=4)"),
    **dict.fromkeys(("frailty", "cluster", "Error", "gr"), _SUBJECT),
    "strata": "Give the column as a category, C(x), and in spread= if its noise differs",
    "offset": "Add it with +, as a separate term, right of the ~",
    "Surv": "Put it left of the ~, as in Surv(log(time), status)",
    "cbind": "Put it left of the ~, as in cbind(successes, failures)",
}


class Translation(NamedTuple):
    formula: str  # in formulaic's grammar
    options: dict[str, Any]  # of `run_model` by name, and "is_time" if the response is one
    leading: dict[str, list[Lead]]  # by the canonical text of the call to C()


def translated(formula: str) -> Translation:
    """The formula without R's special terms, and the options that those stand for.

    Text that is no formula at all is left for the parser to refuse.
    """
    found = Translation("", {}, {})
    if len(sides := pieces(formula, "~")) != 2:
        return found._replace(formula=formula)
    left, kept, offsets = _response(sides[0], found.options), [], []
    if len(halves := pieces(sides[1], "|")) > 1:
        raise _refusal(
            f"| {halves[-1]}",
            f"Write + (1 | {halves[-1]}) for a random intercept. For the zero part of R's zeroinfl "
            "or hurdle, add its columns with + and pass point_mass=0, whose chance follows those "
            f"that matter to it. flexmix's model is subject={quote(halves[-1])} with "
            "subject_intercept=False",
        )
    for piece in split(sides[1], "+-"):
        term = piece.removeprefix("+").strip()
        call, within = as_call(term), inside(term)
        if within and len(split(within, "|")) > 1:
            _random_effects(within, found.options)
        elif call and call.function == "offset" and len(call.arguments) == 1:
            offsets += call.arguments
        else:
            kept.append(piece)
    if offsets:
        addends = [*dict.fromkeys(offsets)]
        each = (text if len(addends) == 1 or _is_atom(text) else f"({text})" for text in addends)
        found.options["offset"] = _origin(" + ".join(each))
    right = "".join(kept).strip().removeprefix("+") or "1"
    plain = scanning.with_calls(f"{left} ~ {right}", partial(_call, leading=found.leading))
    return found._replace(formula=as_formula(plain))


def _refusal(text: str, nearest: str) -> ValueError:
    return ValueError(f"The formula's {quote(text)} cannot be fitted. {nearest}.")


def _origin(text: str) -> str | float | Computed:
    """A number, a column's name or an expression, as a row option takes it."""
    if re.fullmatch(r"\d+\.?\d*", text):
        return float(text)
    return as_column(text) or Computed(as_python(text))


def _is_atom(text: str) -> bool:
    return bool(as_column(text) or as_call(text) or re.fullmatch(r"\{[^{}]*\}", text))


def _as_term(text: str) -> str:
    """The text in I(...) if need be, so that its operators are arithmetic."""
    return text if _is_atom(text) or not text else f"I({text})"


def _response(text: str, options: dict[str, Any]) -> str:
    """The left side as one term. What Surv or cbind say besides is put in `options`."""
    while (within := inside(text)) is not None:
        text = within
    if len(pieces(text, "|")) > 1:
        raise _refusal(
            text,
            "Write Surv(y, event) for brms's cens(), cbind(y, n - y) for trials() and "
            "offset(log(t)) for rate(), or pass censored= or weights=. Put any logic in I(...)",
        )
    call = as_call(text)
    if call and call.function == "Surv":
        return _survival(call, text, options)
    if not call or call.function != "cbind":
        return _as_term(text)
    if len(call.arguments) != 2 or call.keywords:
        raise _refusal(text, "Write cbind(successes, failures), or fit one response at a time")
    successes, failures = call.arguments
    total, *taken = pieces(failures, "-")
    cancels = taken == [successes] and _is_atom(successes) and total
    options["trials"] = _origin(total if cancels else f"({successes}) + ({failures})")
    return _as_term(successes)


def _survival(call: Call, text: str, options: dict[str, Any]) -> str:
    kind = scanning.unquoted(call.keywords.pop("type", "right"))
    if kind != "right" or "time" not in (given := call.bound("time", "event") or {}):
        raise _refusal(
            text,
            "Write Surv(time, status), for times from 0 that may be censored on the right. For "
            'upper bounds, pass censored= with "left" in their rows. Intervals and late entry are '
            "not modelled",
        )
    if "event" in given:
        options["event"] = _origin(given["event"])
    options["is_time"] = not _RESCALING.search(scanning.masked(given["time"]))
    return _as_term(given["time"])


def _random_effects(text: str, options: dict[str, Any]) -> None:
    """Put lme4's (slopes | id) in `options`."""
    slopes, *between, unit = pieces(text, "|")
    whole, subject = f"({text})", as_column(unit)
    if subject is None or options.get("subject", subject) != subject:
        raise _refusal(
            whole,
            "Effects cannot be nested or crossed. Write one term such as (1 | id), with ids that "
            "differ between all subjects, and give the other column as a category, C(...)",
        )
    terms = [term.removeprefix("+").strip() for term in split(slopes, "+-")]
    named = [term for term in terms if squeezed(term) not in ("", "0", "1", "-1")]
    if between or "subject" in options or {"0", "-1"} & {*map(squeezed, terms)}:
        together = " + ".join([*options.get("random", ()), *named]) or "1"
        raise _refusal(
            whole,
            "A subject's slopes always come with its intercept, and all are correlated. Write one "
            f"term, ({together} | {unit})",
        )
    random = [as_column(term) or as_formula(term) for term in named]
    options |= {"subject": subject, "random": random}


def _call(call: Call, text: str, leading: dict[str, list[Lead]]) -> str | None:
    """C(x) for any spelling of categories, whose order goes to `leading`; None for other calls."""
    if call.function in _NEAREST:
        raise _refusal(text, _NEAREST[call.function])
    if call.function not in CATEGORIES or not call.arguments:
        return None
    first, leads = unwrapped(call)
    if None in leads:
        raise _refusal(
            text,
            f'To choose the reference level, write C({first}, ref="level"), and to put all in '
            f'order C({first}, levels=["low", "high"]). Other contrasts are not offered',
        )
    if asked := [lead for lead in leads if lead and lead.levels]:
        leading.setdefault(Expression(as_python(f"C({first})")).canonical, []).extend(asked)
    return f"C({first})"


def squeezed(term: str) -> str:
    """A term without spaces and quotes, which the parser may change."""
    return re.sub(r"""[\s`'"]""", "", term)
