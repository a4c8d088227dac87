"""Finished cases on disk, with a line for each, and the code and the machine that made them."""

import ast
import hashlib
import json
import os
import platform
import re
import subprocess
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib import metadata
from importlib.util import resolve_name
from itertools import accumulate
from pathlib import Path
from typing import Any

from filelock import FileLock

from ipmlib.problems.locations import DATA, ROOT

PACKAGE = Path(__file__).resolve().parents[1]
FORMAT = 2
LOCAL_CHANGES = " with local changes"
Case = dict[str, Any]
Entry = dict[str, Any]
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, OSError)
_LIBRARIES = ("numpy", "scipy", "numba", "cvxopt", "highspy", "pymetis")
# These run a case, or redirect old names, and have no part in its result.
_SCAFFOLDING = ("ipmlib.workbook", "ipmlib.compat.released")
_DATA_PATH = re.compile(r'\bDATA((?: / "[^"]+")+)')  # how source names a table, or a folder of them


def digest(content: str | bytes) -> str:
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:20]


def text_of(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")


@lru_cache(maxsize=1024)
def imported_names(text: bytes) -> list[str]:
    """Every dotted name that a file imports, at the top or inside a function."""
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = "." * node.level + (f"{node.module}." if node.module else "")
            names += [start + alias.name for alias in node.names]
    return names


def import_root(module: str, file: Path) -> Path:
    """The folder from which ``file`` is imported as ``module``."""
    return file.parents[module.count(".") + (file.stem == "__init__")]


def files_behind(module: str, file: Path) -> set[Path]:
    """A module's file, all that it imports from ipmlib or from its folder, and their data."""
    root = import_root(module, file)
    roots = {module.partition(".")[0]: root, "ipmlib": PACKAGE.parent}
    files, followed, waiting = set[Path](), set(), [module]
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        another_library = top not in roots and root.name.endswith("-packages")
        if another_library or name.startswith(_SCAFFOLDING) or name == "ipmlib.compat":
            continue
        chain = []  # the packages and the module that the import loads, as names and files
        for home in accumulate(name.split("."), "{}.{}".format):
            stem = roots.get(top, root).joinpath(*home.split("."))
            paths = stem / "__init__.py", stem.with_suffix(".py")
            chain += [(home, path) for path in paths if path.is_file()]
        files.update(path for _, path in chain)
        if top == "ipmlib" and name.count(".") > chain[-1][0].count(".") + 1:
            files.update(PACKAGE.rglob("*.py"))  # an old path, which may lead anywhere
        # ipmlib's packages load nothing that their modules use, so only the module is followed.
        for home, path in chain[-1:] if top == "ipmlib" else chain:
            if path not in followed:
                followed.add(path)
                for parts in _DATA_PATH.findall(text_of(path).decode(errors="replace")):
                    named = DATA.joinpath(*parts.split('"')[1::2])
                    files.update([named] if named.is_file() else named.rglob("*.csv"))
                package = home if path.stem == "__init__" else home.rpartition(".")[0]
                with suppress(ImportError):  # a relative import outside any package
                    waiting += [resolve_name(n, package) for n in imported_names(text_of(path))]
    return files


def fingerprint(files: Iterable[Path]) -> str:
    return digest("".join(sorted(digest(text_of(path)) for path in files)))


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    name = names[0] if names else platform.processor() or platform.machine()
    return f"{name}, {os.cpu_count()} cores"


def commit() -> str:
    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(ROOT), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    with suppress(OSError, subprocess.CalledProcessError):
        if (ROOT / ".git").exists():
            edited = git("status", "--porcelain", "--", "ipmlib", "notebooks", "data")
            return git("rev-parse", "--short", "HEAD") + (LOCAL_CHANGES if edited else "")
    return "none (not a git checkout)"


def versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace ``path`` in one step, or leave it as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def lock(folder: Path) -> FileLock:
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / ".lock")


def to_json(value: Any) -> str:
    """Compact JSON, in which numpy's arrays and scalars become lists and numbers."""
    return json.dumps(value, separators=(",", ":"), default=lambda array: array.tolist())


def inputs(case: Case) -> list[str]:
    """The hashes of the files that a case names."""
    files = [value for value in case.values() if isinstance(value, str) and os.path.isfile(value)]
    return [digest(Path(file).read_bytes()) for file in files]


def key(entry: Entry) -> str:
    return json.dumps([entry["function"], entry["case"], sorted(entry["inputs"])], sort_keys=True)


def line(entry: Entry) -> bytes:
    entry = {"format": FORMAT} | entry
    return to_json(entry | {"checksum": digest(to_json(entry))}).encode()


def parse(text: bytes) -> Entry | None:
    """A line's entry; None if it is torn, altered, or of a later format."""
    with suppress(*_DAMAGE):
        entry = json.loads(text)
        if entry.pop("checksum") == digest(to_json(entry)) and entry.pop("format") == FORMAT:
            return entry
    return None


def _format_1_entries(folder: Path, function: str) -> Iterator[Entry]:
    """Format 1 has a file for each case, at FUNCTION/SOURCE/KEY.json. The newest come last."""
    for path in sorted((folder / function).glob("*/*.json"), key=os.path.getmtime):
        with suppress(*_DAMAGE):
            stored = json.loads(path.read_bytes())
            case, row, hashes = stored["case"], stored["row"], inputs(stored["case"])
            # Only the file's name says which inputs the case had.
            same_inputs = path.stem == digest(to_json([sorted(case.items()), hashes]))
            if stored["format"] == 1 and stored["checksum"] == digest(to_json(row)) and same_inputs:
                found = {"function": function, "case": case, "inputs": hashes, "row": row}
                yield found | {"budgets": stored["budgets"], "source": path.parent.name, "made": {}}


def find(folders: Sequence[Path], study: str, function: str) -> dict[str, list[Entry]]:
    """A function's entries by key, in rising precedence: the first folder's come last."""
    name, by_key = to_json(function).encode(), dict[str, list[Entry]]()
    for folder in reversed(dict.fromkeys(folder.resolve() for folder in folders)):
        found = list(_format_1_entries(folder, function))
        with suppress(FileNotFoundError):
            lines = (folder / f"{study}.jsonl").read_bytes().splitlines()
            found += [entry for text in lines if name in text and (entry := parse(text))]
        for entry in found:
            by_key.setdefault(key(entry), []).append(entry)
    return by_key


def add(path: Path, *entries: Entry) -> None:
    with lock(path.parent), path.open("ab+") as file:
        # A killed build may have left half a line, which must not swallow this one.
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        torn = file.read(1) not in (b"", b"\n")
        file.write(b"\n" * torn + b"".join(line(entry) + b"\n" for entry in entries))


def drop_superseded(path: Path) -> None:
    """Keep each case's last line, and every line that this version cannot read."""
    with lock(path.parent), suppress(FileNotFoundError):
        lines = path.read_bytes().splitlines()
        last = {key(entry) if (entry := parse(text)) else text: text for text in lines}
        if len(last) < len(lines):
            with suppress(PermissionError):  # on Windows, while another build reads it
                write_atomically(path, b"\n".join(last.values()) + b"\n")
