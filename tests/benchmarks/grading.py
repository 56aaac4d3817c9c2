"""Time `qlib course grade`, sandbox on, against `nbgrader autograde` on the same synthetic class.

python -m tests.benchmarks.grading [--students 60]     speed on assignment 4, as a ratio
python -m tests.benchmarks.grading --memory 30 300     peak memory at these class sizes, on a small assignment
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from qlib.course.classroom.creation import create_course
from qlib.course.classroom.demo import ASSIGNMENT, ATTEMPTS, attempt
from qlib.course.classroom.folder import Course, write_atomically
from qlib.course.classroom.grading.assignment import Assignment
from qlib.course.classroom.release import release_assignment
from tests.course.classroom.synthetic import NAME, Work, make_course, submit

OURS = [sys.executable, "-m", "qlib.course", "course", "grade", "--jobs", "2"]
STOCK = [sys.executable, "-m", "nbgrader", "autograde", ASSIGNMENT]
TARGET = 1.5


def make_class(folder, students):
    course = create_course(folder, None)
    release_assignment(course, ASSIGNMENT, None, None)
    assignment = Assignment.load(course, ASSIGNMENT)
    for number in range(students):
        file = course.path("submitted", ASSIGNMENT, f"student_{number:03}") / f"{ASSIGNMENT}.ipynb"
        write_atomically(file, attempt(assignment, ATTEMPTS[number % len(ATTEMPTS)]))
    return course


def measure(command, course):
    """Wall seconds, processor seconds and peak megabytes of a command with all its processes.

    They are sampled, since the processor time of a killed kernel is not passed up to its parent.
    """
    seconds, peak, start = {}, 0, time.perf_counter()
    with psutil.Popen(command, cwd=course.root, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as root:
        while root.poll() is None:
            memory = 0
            for process in [root, *root.children(recursive=True)]:
                with suppress(psutil.Error):
                    seconds[process] = sum(process.cpu_times()[:2])
                    memory += process.memory_info().rss
            peak = max(peak, memory)
            time.sleep(0.1)
    assert root.returncode == 0, command
    return time.perf_counter() - start, sum(seconds.values()), peak / 2**20


def scores(course):
    with course.gradebook() as gradebook:
        return {entry.student.id: entry.score for entry in gradebook.assignment_submissions(ASSIGNMENT)}


def compare_speed(folder, students):
    course = make_class(folder / "ours", students)
    twin = Course(shutil.copytree(course.root, folder / "stock"))
    ours, stock = measure([*OURS, ASSIGNMENT], course), measure(STOCK, twin)
    assert scores(course) == scores(twin), "the two disagree on the marks"
    for name, (wall, processor, memory) in (("qlib course grade", ours), ("nbgrader autograde", stock)):
        print(f"{name}: {wall:.0f} s wall, {processor:.0f} s processor, {memory:.0f} MB")
    print(f"{students} submissions, same marks: {stock[0] / ours[0]:.1f} times as fast (target: at least {TARGET})")
    print(f"by processor time: {stock[1] / ours[1]:.1f}")
    return stock[0] / ours[0] >= TARGET


def compare_memory(folder, sizes):
    peaks = []
    for students in sizes:
        (folder / str(students)).mkdir()
        course = make_course(folder / str(students))
        for number in range(students):
            submit(course, f"student_{number:03}", Work(course).add("print('x' * 20_000)"))
        wall, processor, memory = measure([*OURS, NAME], course)
        print(f"{students} submissions: {memory:.0f} MB, {wall:.0f} s wall, {processor:.0f} s processor")
        peaks.append(memory)
    return max(peaks) <= 1.2 * min(peaks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--students", type=int, default=60)
    parser.add_argument("--memory", type=int, nargs="+", metavar="STUDENTS")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.memory:
            met = compare_memory(Path(scratch), options.memory)
        else:
            met = compare_speed(Path(scratch), options.students)
    print("load average: {:.1f}, {:.1f}, {:.1f}".format(*psutil.getloadavg()))
    sys.exit(0 if met else 1)
