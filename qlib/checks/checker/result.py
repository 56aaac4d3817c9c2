"""The outcome of a check, as data that travels in a notebook's outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

METADATA_KEY = "qlib_check"


@dataclass(frozen=True)
class Result:
    """What a student may be told. It never holds the expected answer or the seed.

    All its text can come from the student's code: escape it before it goes into a page.
    """

    exercise: str
    status: str  # "passed", "unanswered", "wrong", "error", "timeout" or "refused"
    summary: str
    hidden: bool = False
    input: str = ""  # the call that failed
    returned: str = ""
    error: str = ""  # the exception, and the student's line that raised it
    printed: str = ""
    mistake: str = ""  # the sentence of the declared mistake that the answer matches
    advice: str = ""  # general help, when no mistake matches

    @property
    def passed(self) -> bool:
        return self.status == "passed"

    @property
    def headline(self) -> str:
        return f"{self.exercise}{' (hidden test)' if self.hidden else ''}: {self.summary}"

    def details(self) -> list[tuple[str, str]]:
        """The labelled lines that there are to show."""
        lines = {
            "Input": self.input,
            "Your answer": self.returned,
            "Error": self.error,
            "Printed": self.printed,
            "Likely mistake": self.mistake,
            "Hint": self.advice,
        }
        return [(label, text) for label, text in lines.items() if text]

    def __str__(self) -> str:
        lines = [f"  {label}: " + text.replace("\n", "\n    ") for label, text in self.details()]
        return "\n".join([self.headline, *lines])


def results_in(cell: Mapping[str, Any]) -> list[Result]:
    """The results that `check` left in an executed cell, in order. Malformed records are passed over."""
    results = []
    for output in cell.get("outputs", ()):
        record = output.get("metadata", {}).get(METADATA_KEY)
        if isinstance(record, Mapping) and all(type(record.get(f.name)) is f.type for f in fields(Result)):
            results.append(Result(**{field.name: record[field.name] for field in fields(Result)}))
    return results
