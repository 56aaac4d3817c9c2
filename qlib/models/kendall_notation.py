"""Reading Kendall's notation as people type it. This file knows no model."""

import re
import unicodedata
from dataclasses import dataclass

from ..numerics import arguments

_DISCIPLINES = {
    **dict.fromkeys(("FCFS", "FIFO"), "fifo"),
    **dict.fromkeys(("LCFSPR", "LCFS-PR", "LIFO-PR"), "preemptive_lifo"),
    **dict.fromkeys(("LCFS", "LIFO"), "lifo"),
    **dict.fromkeys(("SIRO", "ROS", "RSS", "RANDOM"), "random"),
    **{name: name.lower() for name in ("PS", "FB", "SRPT", "SJF")},
}
_DISCIPLINE = re.compile(rf"[-/:,(]*({'|'.join(_DISCIPLINES)})\)?(?=$|/|\+)", re.IGNORECASE)
_PATIENCE = re.compile(r"\+([a-z]+\d*)(?=$|/)", re.IGNORECASE)
_SIDE = re.compile(
    r"(?P<letter>BMAP|MAP|MMPP|SM|PH|GI|[MDG]|[EH](?P<order>\d+|[klmnr])?)"
    r"(?:\^?[\[(](?P<bracketed>\w+(?:,\w+)?)[\])]|\^(?P<raised>\w+(?:,\w+)?)|(?P<bare>[xy]))?",
    re.IGNORECASE,
)
_SIZE = re.compile(r"\d+|inf|[a-z]", re.IGNORECASE)
_FORM = "arrivals/service/servers[/capacity[/population]], such as 'M/M/1', 'M/G/c/K' or 'M/M/2//10'"


@dataclass(frozen=True)
class Side:
    """The arrivals or the service. Sizes are kept as typed: digits, ``"inf"``, a letter, or ``""`` if left out."""

    letter: str
    order: str = ""
    batch: tuple[str, ...] = ()


@dataclass(frozen=True)
class Notation:
    arrivals: Side
    service: Side
    servers: str
    capacity: str
    population: str
    patience: str
    discipline: str


def _side(text: str, what: str, notation: str) -> Side:
    if not (found := _SIDE.fullmatch(text)):
        raise ValueError(f"{text!r} in {notation!r} is not a kind of {what}: use M, D, Ek, Hk, PH or G")
    letter, order = found["letter"].upper(), found["order"] or ""
    letter = letter[0] if order or letter == "GI" else letter
    batch = found["bracketed"] or found["raised"] or found["bare"]
    sizes = tuple(_size(size, "batch size", notation) for size in batch.split(",")) if batch else ()
    return Side(letter, order, sizes)


def _size(text: str, what: str, notation: str) -> str:
    if text and not _SIZE.fullmatch(text):
        raise ValueError(f"the {what} in {notation!r} must be a whole number, a letter or inf, got {text!r}")
    return "inf" if text.lower() == "inf" else text


def parse(notation: str) -> Notation:
    """Split a notation into its parts. Case, spaces, subscripts and LaTeX markup do not matter."""
    if not isinstance(notation, str):
        raise arguments.refusal("notation", notation, f"be a text of the form {_FORM}")
    text = re.sub(r"([⁰¹²³⁴-⁹ˣᵇ]+)", r"^\1", notation)
    text = re.sub(r"[\s_{}$\\]", "", unicodedata.normalize("NFKC", text)).replace("|", "/")
    text = re.sub(r"∞|infinity|infty|oo", "inf", re.sub(r"[\u2010-\u2015\u2212]", "-", text), flags=re.IGNORECASE)
    discipline, patience = _DISCIPLINE.search(text), _PATIENCE.search(_DISCIPLINE.sub("", text, count=1))
    fields = _PATIENCE.sub("", _DISCIPLINE.sub("", text, count=1), count=1).split("/")
    if not 3 <= len(fields) <= 5 or not fields[2]:
        raise arguments.refusal("notation", notation, f"have the form {_FORM}")
    servers, capacity, population = [*fields[2:], "", ""][:3]
    return Notation(
        arrivals=_side(fields[0], "arrivals", notation),
        service=_side(fields[1], "service", notation),
        servers=_size(servers, "number of servers", notation),
        capacity=_size(capacity, "capacity", notation),
        population=_size(population, "population", notation),
        patience=patience[1].upper() if patience else "",
        discipline=_DISCIPLINES[discipline[1].upper()] if discipline else "fifo",
    )
