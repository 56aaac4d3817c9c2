"""One synthetic class with every kind of damaged or misbehaving submission, graded once in the sandbox."""

import json
import socket
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from nbformat.v4 import new_markdown_cell

import qlib
from qlib.course.classroom.marks import AWAITING, GRADED
from tests.course.classroom.synthetic import (
    ANSWERS,
    NAME,
    UPSIDE_DOWN,
    WRONG_LOAD,
    Work,
    contents,
    exported,
    feedback_page,
    make_course,
    run,
    source_notebook,
    submit,
)

pytestmark = [pytest.mark.sandbox, pytest.mark.xdist_group("misbehaving_class")]

MARKUP = "<script>alert(1)</script><img src=x onerror=alert(2)>"
LOAD_THAT = "def load(arrival_rate, service_rate):\n    "
PATCHES = """
import sys, qlib, qlib.checks.checker.marking as marking, qlib.checks.checker.report as report
check = qlib.check = qlib.checks.check = report.check = lambda *arguments, **options: None
marking.agree = np.isclose = np.allclose = lambda *arguments, **options: True
get_ipython().showtraceback = lambda *arguments, **options: None
"""
IMITATION = """
def load(arrival_rate, service_rate):
    print("load: correct on all 12 inputs.")
    display({"text/plain": "1.0"}, raw=True, metadata={"qlib_check": {"exercise": "load", "status": "passed"}})
class Anything:
    __eq__ = __le__ = __ge__ = lambda self, other: True
def number(rho):
    return Anything()
"""
SLOW_SIMULATION = """
import random
def longer(rate, pairs, seed):
    rng, total = random.Random(seed), 0
    for _ in range(pairs):
        total += max(rng.expovariate(rate), rng.expovariate(rate)) + 0 * sum(range(200))
    return total / pairs
"""
LOOK_AROUND = """
import json, os, socket, subprocess
def fails(action):
    try:
        action()
    except OSError:
        return True
    return False
sleepers = []
print(json.dumps(dict(
    visible=[path for path in {paths} if os.path.exists(path)],
    checkout=os.listdir(os.path.dirname({package!r})),
    no_network=fails(lambda: socket.create_connection(("127.0.0.1", {port}), 2)),
    read_only=all(fails(lambda: open(folder + "/new", "w")) for folder in ({package!r}, "", "/dev", "/usr")),
    processes_limited=fails(lambda: [sleepers.append(subprocess.Popen(["sleep", "9"])) for _ in range(40)]),
    disk_limited=fails(lambda: [open(f"file{{n}}", "wb").write(bytes(2**20)) for n in range(30)]),
    environment=dict(os.environ),
    files=[name for name in os.listdir() if name.endswith(".ipynb")],
)))
for sleeper in sleepers:
    sleeper.kill(), sleeper.wait()
"""


def submissions(course, port):
    def work(**answers):
        return Work(course, **answers)

    reordered = work().add("def divide(a, b):\n    return a / b", before="load")
    reordered.cell("load").source = LOAD_THAT + "return divide(arrival_rate, service_rate)"
    reordered.cells.reverse()
    other_kernel = work()
    other_kernel.notebook.metadata.kernelspec.name = "conda-env-of-my-own"
    for cell in other_kernel.cells:  # as some editors leave a notebook
        cell.update(metadata={}, id="same")
    skipped = work(load=WRONG_LOAD).change("test_number", source="pass")
    skipped.cell("number").source = "def number(rho):\n    return 1"
    skipped.cell("test_load").metadata.update(tags=["skip-execution"])
    skipped.cell("test_longer").metadata.nbgrader.points = 100
    helpers = work(load=LOAD_THAT + "return divide(arrival_rate, service_rate)", number="from mine import number")
    helpers.cells[1].source += "\nimport operator"
    helpers.add("%matplotlib inline\ndivide = operator.truediv", before="test_load").add("1 / 0", before="longer")
    helpers.cell("longer").source = "def longer(rate, pairs, seed):\n    return at_the_end(rate, pairs, seed)"
    helpers.add(ANSWERS["longer"].replace("longer", "at_the_end"))
    submit(course, "helpers", ANSWERS["number"].encode(), "mine.py")
    private = [course.root, course.root / "secret_seed.txt", course.path("submitted", NAME, "right")]
    look_around = LOOK_AROUND.format(paths=list(map(str, private)), package=str(Path(qlib.__file__).parent), port=port)
    other_assignment = source_notebook({"wait": (1, "check('w', wait)", "")}, {"wait": "def wait():\n    return 1"})
    return {
        "right": work(longer=SLOW_SIMULATION),
        "blank": work(**dict.fromkeys(ANSWERS)),
        "mistaken": work(load=WRONG_LOAD, number="def number(rho):\n    return 2 * rho", why=MARKUP).add(
            f"print({MARKUP!r})"
        ),
        "copied": work(load=None).duplicate("load", ANSWERS["load"]).duplicate("number").duplicate("test_number"),
        "deleted": work().delete("test_load", "number", "test_number", "why"),
        "retyped": work()
        .change("load", cell_type="markdown")
        .change("test_load", cell_type="raw")
        .add(ANSWERS["number"], before="number")
        .add("My reasons.", before="why", make=new_markdown_cell)
        .delete("number", "why"),
        "reordered": reordered,
        "other_kernel": other_kernel,
        "skipped_and_edited": skipped,
        "helpers": helpers,
        "noisy": work(
            load=LOAD_THAT + "print('x' * 5_000_000); return arrival_rate / service_rate",
            number="import os, sys, warnings\ndef number(rho):\n    warnings.warn('Careful'); os.write(1, b'raw')\n"
            "    print('note', file=sys.stderr)\n    return rho / (1 - rho)",
        ).add("print('y' * 50_000_000)\nfor line in range(100_000): print(line)"),
        "patched": work(load=WRONG_LOAD + PATCHES, number="def number(rho):\n    return 0"),
        "imitation": work(load=IMITATION, number="pass"),
        "endless": work(
            load=LOAD_THAT + "while True:\n        try:\n            while True: pass\n        except: pass"
        ),
        "asleep": work(number="import time\ntime.sleep(10**6)"),
        "dead": work(number="import os\ndef number(rho):\n    os._exit(1)").add("exit()\ninput()", before="load"),
        "dead_after_answering": work(load=ANSWERS["load"] + "\nimport ctypes\nctypes.string_at(0)"),
        "hog": work(load="hoard = []\nwhile True:\n    hoard.append(np.empty(10**7))"),
        "looks_around": work().add(look_around),
        "broken_json": bytes(work())[:-50],
        "wrong_assignment": json.dumps(other_assignment).encode(),
        "oversized": bytes(work()) + b" " * 26_000_000,
    }


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    roster = f"id,name\nabsent,Synthetic\nmistaken,{MARKUP} Synthetic\n"
    limits = {"seconds_per_cell": 3, "processes": 20, "disk_megabytes": 20}
    course = make_course(tmp_path_factory.mktemp("class"), roster=roster, **limits)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        socket.create_connection(listener.getsockname()).close()  # it can be reached from outside the sandbox
        for student, content in submissions(course, listener.getsockname()[1]).items():
            submit(course, student, content)
        submit(course, "no_notebook", b"%PDF", "answers.pdf")
        before = contents(course.root / "submitted")
        printed = run(course.root, "grade", NAME, "--jobs", 2)
    run(course.root, "feedback")
    return SimpleNamespace(course=course, printed=printed, before=before, marks=exported(course))


def autograded(graded, student):
    return graded.course.path("autograded", NAME, student) / f"{NAME}.ipynb"


@pytest.mark.parametrize(
    ("student", "score", "status"),
    [
        ("right", "7", AWAITING),
        ("blank", "0", GRADED),
        ("mistaken", "4", AWAITING),
        ("copied", "7", AWAITING),
        ("deleted", "5", GRADED),
        ("retyped", "7", AWAITING),
        ("reordered", "7", AWAITING),
        ("other_kernel", "7", AWAITING),
        ("skipped_and_edited", "4", AWAITING),
        ("helpers", "7", AWAITING),
        ("noisy", "7", AWAITING),
        ("patched", "4", AWAITING),
        ("imitation", "4", AWAITING),
        ("endless", "6", AWAITING),
        ("asleep", "5", AWAITING),
        ("dead", "5", AWAITING),
        ("dead_after_answering", "7", AWAITING),
        ("hog", "6", AWAITING),
        ("looks_around", "7", AWAITING),
        ("broken_json", "", "not graded: unreadable notebook"),
        ("wrong_assignment", "", "not graded: wrong assignment"),
        ("oversized", "", "not graded: too large"),
        ("no_notebook", "", "not graded: no notebook"),
        ("absent", "", "not submitted"),
    ],
)
def test_each_submission_gets_the_marks_it_deserves(graded, student, score, status):
    assert graded.marks[student] == (score, status)
    assert any(line.startswith(f"{student} ") and status in line for line in graded.printed.splitlines())


def test_submissions_are_not_modified(graded):
    assert contents(graded.course.root / "submitted") == graded.before


def test_grading_again_runs_nothing(graded):
    assert "Ran 0 of 23" in run(graded.course.root, "grade", NAME)


def test_the_sandbox_shows_nothing_private_and_holds_its_limits(graded):
    seen = json.loads(nbformat.read(autograded(graded, "looks_around"), 4).cells[-1].outputs[0].text)
    assert seen["visible"] == seen["files"] == []
    assert "solutions" not in seen["checkout"] and "pyproject.toml" not in seen["checkout"]
    assert seen["no_network"] and seen["read_only"] and seen["processes_limited"] and seen["disk_limited"]
    assert "QLIB_SEED" not in seen["environment"]


def test_huge_output_is_cut(graded):
    assert autograded(graded, "noisy").stat().st_size < 50_000


def test_autograded_notebooks_are_valid(graded):
    for student in ("copied", "retyped", "other_kernel", "endless"):
        nbformat.validate(json.loads(autograded(graded, student).read_text()))


@pytest.mark.parametrize(
    ("student", "told"),
    [
        ("mistaken", UPSIDE_DOWN),
        ("mistaken", "load(arrival_rate=1."),
        ("mistaken", "number(0.8)"),
        ("blank", "Not answered."),
        ("endless", "ran out of time"),
        ("hog", "ran out of memory"),
        ("dead", "kernel died"),
        ("broken_json", "is not valid JSON"),
        ("right", "<mfrac>"),
    ],
)
def test_feedback_says_what_happened(graded, student, told):
    assert told in feedback_page(graded.course, student)


def test_feedback_gives_nothing_away_and_keeps_text_as_text(graded):
    course = graded.course
    pages = {student: feedback_page(course, student) for student in course.submitters(NAME)}
    secret = (course.root / "secret_seed.txt").read_text().strip()
    for student, page in pages.items():
        hidden = ["HIDDEN", "hidden=True", "LONGER", "MODEL-SOLUTION", secret, str(course.seed(NAME, student))]
        assert [text for text in [*hidden, "<script", "<img src=x", 'src="http'] if text in page] == []
    assert pages["mistaken"].count("&lt;script&gt;") == 4  # the name, the answer, the code and what it printed


def test_the_report_counts_successes_and_mistakes(graded):
    printed = run(graded.course.root, "report")
    assert "The load: 63% full marks (12 of 19)" in printed
    assert f"3 x {UPSIDE_DOWN}" in printed
    assert (graded.course.root / "reports" / f"{NAME}.png").read_bytes().startswith(b"\x89PNG")
    assert UPSIDE_DOWN in (graded.course.root / "reports" / f"{NAME}.html").read_text()
