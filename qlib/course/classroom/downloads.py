"""Read a bulk download, and tell from the names of its files whose they are.

Canvas (lib/content_zipper.rb):      lastfirst[_LATE]_USERID_FILEID_original.ipynb
Moodle (mod/assign, its downloader): First Last_PARTICIPANT_assignsubmission_file[_]/original.ipynb, or all in one name
By hand:                             ID.ipynb, ID_anything.ipynb or ID/anything.ipynb
"""

from __future__ import annotations

import re
import stat
import unicodedata
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .folder import CourseError, is_safe_name
from .grading.assignment import IGNORED, MAX_NOTEBOOK_BYTES
from .roster import Student, split_name

MAX_DOWNLOAD_BYTES = 2_000_000_000
MAX_DOWNLOAD_FILES = 20_000
CANVAS = re.compile(r"(?P<name>.*?)_(?P<late>(?i:late)_)?(?P<user>\d+)_(?P<upload>\d+)_(?P<file>.+)")
MOODLE = re.compile(r"(?P<name>[^_]+)_(?P<participant>\d+)_assignsubmission_[a-z]+_?(?P<file>.*)")


@dataclass(frozen=True)
class Entry:
    """A file of a download. Its name is a stranger's text, and is never used as a path as it stands."""

    name: str
    size: int
    time: float
    opener: Callable[[], bytes]
    is_link: bool = False

    @property
    def parts(self) -> list[str]:
        return self.name.replace("\\", "/").split("/")

    @property
    def fault(self) -> str:
        """Why it must not be read, if so."""
        if self.is_link:
            return "it is a link"
        if ".." in self.parts or self.parts[0] == "" or re.fullmatch(r"\w:", self.parts[0]):
            return "its path leads outside the download"
        if self.size > MAX_NOTEBOOK_BYTES:
            return f"it has {self.size / 1e6:,.0f} MB, and the limit is {MAX_NOTEBOOK_BYTES / 1e6:g} MB"
        return ""

    def read(self) -> bytes:
        try:
            return self.opener()
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise CourseError(f"Cannot unpack {self.name}: {error}. Download the archive again.") from None


@dataclass(frozen=True)
class Claim:
    """Whose file an entry is, and what the student called it."""

    student: Student
    file: str
    sender: str = ""  # the platform's own number for the person
    upload: int = 0  # Canvas numbers its uploads in order
    late: bool = False


@contextmanager
def open_download(path: Path) -> Iterator[list[Entry]]:
    """The files of a zip archive or a folder, or a single notebook. The sizes are checked before unpacking."""
    if not path.exists():
        raise CourseError(f"There is no file or folder {path}.")
    if path.is_dir() or path.suffix == ".ipynb":
        yield _within_limits(path, folder_entries(path))
        return
    if path.stat().st_size > MAX_DOWNLOAD_BYTES:
        raise CourseError(f"{path} is past the limit of {MAX_DOWNLOAD_BYTES / 1e9:g} GB.")
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        raise CourseError(f"{path} is not a zip archive, or was not downloaded to its end.") from None
    with archive:
        yield _within_limits(path, (_zip_entry(archive, info) for info in archive.infolist() if not info.is_dir()))


def folder_entries(path: Path) -> Iterator[Entry]:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_symlink() or not file.is_dir():
            status = file.lstat()
            name = file.relative_to(path).as_posix() if file != path else file.name
            yield Entry(name, status.st_size, status.st_mtime, file.read_bytes, not stat.S_ISREG(status.st_mode))


def _zip_entry(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Entry:
    def read() -> bytes:
        with archive.open(info) as stream:
            return stream.read(info.file_size + 1)  # a bounded read, in case the stated size is a lie

    name = info.filename
    if not info.flag_bits & 0x800:  # the name is not marked as UTF-8, though it often is
        name = decoded if "\ufffd" not in (decoded := name.encode("cp437").decode(errors="replace")) else name
    time = float("{}{:02}{:02}{:02}{:02}{:02}".format(*info.date_time))
    return Entry(name, info.file_size, time, read, stat.S_ISLNK(info.external_attr >> 16))


def _within_limits(path: Path, found: Iterator[Entry]) -> list[Entry]:
    entries, size = [], 0
    for entry in found:
        if IGNORED.isdisjoint(entry.parts):
            entries.append(entry)
            size += entry.size
        if size > MAX_DOWNLOAD_BYTES or len(entries) > MAX_DOWNLOAD_FILES:
            limits = f"{MAX_DOWNLOAD_BYTES / 1e9:g} GB unpacked and {MAX_DOWNLOAD_FILES:,} files"
            raise CourseError(f"{path} is past the limit of {limits}. Nothing was collected.")
    return sorted(entries, key=lambda entry: entry.name)


def _letters(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold())))


class Owners:
    """Finds a file's owner among the students. With no roster at all, the download's own ids make one."""

    def __init__(self, students: list[Student]) -> None:
        self.by_id = {student.id.casefold(): student for student in students}
        self.by_canvas_id = {student.lms_user_id: student for student in students if student.lms_user_id}
        self.by_name: dict[str, set[Student]] = defaultdict(set)
        for student in students:
            for name in (student.first_name + student.last_name, student.last_name + student.first_name):
                self.by_name[_letters(name)].add(student)
        self.by_name.pop("", None)

    def claim(self, entry: Entry) -> Claim:
        """The first part of the path that names somebody decides. If none does, `LookupError` says why."""
        reason = "its name is not Canvas's or Moodle's, and starts with no student's id"
        for position, part in enumerate(entry.parts):
            rest = entry.parts[position + 1 :]
            if found := MOODLE.fullmatch(part):
                return Claim(self._from_moodle(found["name"]), "/".join([found["file"], *rest]), found["participant"])
            if (found := CANVAS.fullmatch(part)) and not rest:
                try:
                    student = self._from_canvas(found["name"], found["user"])
                    return Claim(student, found["file"], found["user"], int(found["upload"]), bool(found["late"]))
                except LookupError as error:
                    reason = str(error)
            # The longest id that the name starts with: student_10 before student_1.
            starts = [part, *(part[: gap.start()] for gap in reversed(list(re.finditer(r"[ _.-]", part))))]
            for start in starts[:1] if rest else starts:
                if start.casefold() in self.by_id:
                    return Claim(self.by_id[start.casefold()], "/".join(rest) or part)
        raise LookupError(reason)

    def _from_canvas(self, name: str, user: str) -> Student:
        if not self.by_id:
            return Student(user, last_name=name, lms_user_id=user)
        if user in self.by_canvas_id:
            return self.by_canvas_id[user]
        named = {student for student in self.by_name.get(_letters(name), ()) if not student.lms_user_id}
        by_id = self.by_id.get(user) or self.by_id.get(name.casefold())
        if by_id and not by_id.lms_user_id and (by_id in named or not named):
            return by_id
        return _only(named, f"Canvas user {user} ({name})")

    def _from_moodle(self, name: str) -> Student:
        # Moodle's participant number changes from one assignment to the next, so only the name can tell.
        if not self.by_id and is_safe_name(id := re.sub(r"\W+", "_", name.casefold()).strip("_")):
            return Student(id, *split_name(name))
        if named := self.by_name.get(_letters(name)):
            return _only(named, name)
        words = name.casefold().split()  # some sites put the user name beside the name
        return _only({self.by_id[word] for word in ("_".join(words), *words) if word in self.by_id}, name)


def _only(students: set[Student], who: str) -> Student:
    if len(students) > 1:
        raise LookupError(f"{who} could be any of {', '.join(sorted(student.id for student in students))}")
    if not students:
        raise LookupError(f"{who} is not on the roster")
    return next(iter(students))
