"""How the class did on each exercise, and which mistakes it made most."""

from __future__ import annotations

import base64
import io
from collections import Counter
from dataclasses import dataclass, field

from qlib.drawing import palette, style

from .folder import Course
from .grading.assignment import Assignment
from .marks import Mark, standings
from .pages import write_page

MISTAKES_SHOWN = 3


@dataclass
class Summary:
    """One exercise, over the class."""

    title: str
    full: int = 0
    partial: int = 0
    none: int = 0
    awaiting: int = 0
    mistakes: Counter[str] = field(default_factory=Counter)

    def add(self, mark: Mark) -> None:
        if mark.awaiting:
            self.awaiting += 1
        elif mark.score >= mark.points:
            self.full += 1
        else:
            self.partial += mark.score > 0
            self.none += mark.score <= 0
            if mark.verdict and mark.verdict.mistake:
                self.mistakes[mark.verdict.mistake] += 1

    @property
    def success(self) -> str:
        marked = self.full + self.partial + self.none
        rate = [f"{self.full / marked:.0%} full marks ({self.full} of {marked})"] if marked else []
        return ", ".join(rate + ([f"{self.awaiting} awaiting manual marks"] if self.awaiting else []))

    @property
    def commonest(self) -> list[tuple[str, int]]:
        return self.mistakes.most_common(MISTAKES_SHOWN)


def write_report(course: Course, name: str) -> list[str]:
    """Write the page and its plot, and return the same findings as lines of text."""
    assignment = Assignment.load(course, name)
    summaries = {key: Summary(title) for key, title in assignment.titles.items()}
    statuses: Counter[str] = Counter()
    for standing in standings(course, assignment):
        statuses[standing.status] += 1
        for key, mark in standing.marks.items():
            summaries[key].add(mark)
    exercises = list(summaries.values())
    if not any(exercise.success for exercise in exercises):
        return [f"{name}: nothing is graded yet. Run `qlib course grade {name}`."]

    page, image = course.root / "reports" / f"{name}.html", _plot(exercises)
    plot = base64.b64encode(image).decode()
    write_page(page, "report", name=name, exercises=exercises, statuses=statuses.most_common(), plot=plot)
    page.with_suffix(".png").write_bytes(image)
    lines = [name]
    for exercise in exercises:
        lines.append(f"  {exercise.title}: {exercise.success}")
        lines += [f"    {students:>3} x {mistake}" for mistake, students in exercise.commonest]
    return [*lines, f"Wrote reports/{name}.html and its plot, reports/{name}.png."]


def _plot(exercises: list[Summary]) -> bytes:
    import matplotlib.pyplot as plt
    import numpy as np

    parts = {
        "full": ("Full marks", palette.BLUE),
        "partial": ("Some marks", palette.SKY),
        "none": ("No marks", palette.ORANGE),
        "awaiting": ("Awaiting marks", palette.GREY),
    }
    ax = style.subplots(height=1.2 + 0.4 * len(exercises))
    rows, left = np.arange(len(exercises)), np.zeros(len(exercises))
    for part, (label, colour) in parts.items():
        counts = np.array([getattr(exercise, part) for exercise in exercises])
        ax.barh(rows, counts, left=left, height=0.6, color=colour, edgecolor="white", label=label)
        left += counts
    ax.set_yticks(rows, [exercise.title.replace("$", "").replace("`", "")[:45] for exercise in exercises])
    ax.invert_yaxis()
    ax.grid(visible=False, axis="y")
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Students")
    ax.figure.legend(loc="outside upper center", ncols=len(parts), frameon=False)
    image = io.BytesIO()
    ax.figure.savefig(image, format="png", dpi=150)
    plt.close(ax.figure)
    return image.getvalue()
