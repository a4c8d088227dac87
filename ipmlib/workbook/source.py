"""The code behind a case: its hash, whether this process has loaded it, and who has patched it."""

import ast
import hashlib
import io
import marshal
import re
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.util import cache_from_source, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from ipmlib.problems.locations import DATA

PACKAGE = Path(__file__).resolve().parents[1]
# These run a case, or redirect old names, and have no part in its result.
_SCAFFOLDING = ("ipmlib.workbook", "ipmlib.compat.released")
# Each file's hash from before this process could load it; "" where it may have loaded another.
_FIRST_SEEN: dict[Path, str] = {}
_FIRST_BOUND: dict[str, dict[str, Any]] = {}  # the names of each module and class, when first seen
_STARTED = time.time()


class StaleCode(RuntimeError):
    """The files are not those that this process has loaded, or that the grid began with."""


def digest(content: str | bytes) -> str:
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:20]


def _text(path: Path) -> bytes:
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


def _along(name: str, root: Path) -> Iterator[tuple[str, Path]]:
    """The packages and the module that importing a dotted name loads, as names and files."""
    parts = name.split(".")
    for depth in range(1, len(parts) + 1):
        stem = root.joinpath(*parts[:depth])
        for file in (stem / "__init__.py", stem.with_suffix(".py")):
            if file.is_file():
                yield ".".join(parts[:depth]), file


def _data_named(text: bytes) -> Iterator[Path]:
    """The tables at or under each path that a source file writes as DATA / "a" / "b"."""
    for path in re.findall(r'\bDATA((?: / "[^"]+")+)', text.decode(errors="replace")):
        named = DATA.joinpath(*path.split('"')[1::2])
        yield from [named] if named.is_file() else named.rglob("*.csv")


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
        chain = list(_along(name, roots.get(top, root)))
        files.update(path for _, path in chain)
        if top == "ipmlib" and name.count(".") > chain[-1][0].count(".") + 1:
            files.update(PACKAGE.rglob("*.py"))  # an old path, which may lead anywhere
        # ipmlib's packages load nothing that their modules use, so only the module is followed.
        for home, path in chain[-1:] if top == "ipmlib" else chain:
            if path not in followed:
                followed.add(path)
                files.update(_data_named(_text(path)))
                package = home if path.stem == "__init__" else home.rpartition(".")[0]
                with suppress(ImportError):  # a relative import outside any package
                    waiting += [resolve_name(n, package) for n in imported_names(_text(path))]
    return files


def fingerprint(files: Iterable[Path]) -> str:
    return digest("".join(sorted(digest(_text(path)) for path in files)))


@lru_cache(maxsize=4096)
def _resolved(file: str) -> Path:
    return Path(file).resolve()


def loaded_files(but: Collection[str] = ()) -> set[Path]:
    """The files of this process's modules, ``but`` for those named."""
    modules = (getattr(sys.modules.get(name), "__dict__", {}) for name in {*sys.modules} - {*but})
    return {_resolved(file) for names in modules if isinstance(file := names.get("__file__"), str)}


def note(files: Iterable[Path], started: float) -> None:
    """Remember files before they are loaded, or what can be known of those that already are."""
    unseen = [path for path in files if path not in _FIRST_SEEN]
    loaded = loaded_files() if unseen else set()
    for path in unseen:
        status = path.stat()
        changed = max(status.st_mtime, status.st_ctime)
        _FIRST_SEEN[path] = "" if path in loaded and changed > started else digest(_text(path))
        # Python trusts old bytecode if an edit kept the file's size and came in the same second.
        with suppress(OSError):
            bytecode = Path(cache_from_source(str(path)))
            if bytecode.stat().st_mtime <= changed:
                bytecode.unlink()


@contextmanager
def loading(files: Collection[Path], wanted: str) -> Iterator[None]:
    """Refuse unless all that this process has loaded of the files, before and after, is wanted."""

    def require_wanted() -> None:
        if digest("".join(sorted(_FIRST_SEEN[path] for path in files))) != wanted:
            raise StaleCode("this worker has loaded other code than yours: restart it")

    require_wanted()
    before = list(sys.modules)
    try:
        yield
    finally:
        data = {path for path in files if path.suffix != ".py"}
        for path in (loaded_files(but=before) | data) & _FIRST_SEEN.keys():
            if not path.exists() or digest(_text(path)) != _FIRST_SEEN[path]:
                _FIRST_SEEN[path] = ""
    require_wanted()


def _readers_module(value: Any) -> ModuleType | None:
    """The module that is or defines ``value``, unless it belongs to ipmlib or to a library."""
    module = value
    if not isinstance(value, ModuleType):
        module = sys.modules.get(str(getattr(value, "__module__", ""))) if callable(value) else None
    if module is None or module.__name__ == "__main__":
        return module
    file, top = vars(module).get("__file__") or "-packages", module.__name__.partition(".")[0]
    theirs = top == "ipmlib" or top in sys.stdlib_module_names or "-packages" in file
    return None if theirs else module


class _Pickler(cloudpickle.Pickler):
    """Notes the source of the modules that it only names.

    Code keeps its file and lines for tracebacks, but not ``for_hash``: a cell's vary by session.
    """

    def __init__(self, for_hash: bool) -> None:
        self.buffer, self.for_hash, self.files = io.BytesIO(), for_hash, set[Path]()
        super().__init__(self.buffer)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            if not self.for_hash:
                return marshal.loads, (marshal.dumps(value),)
            names = value.co_names, value.co_varnames, value.co_freevars
            return tuple, ((value.co_code, value.co_exceptiontable, value.co_consts, *names),)
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        module = sys.modules.get(str(name))
        if self.for_hash and module and (str(name).startswith("ipmlib") or _readers_module(module)):
            file = vars(module).get("__file__")
            self.files |= files_behind(name, Path(file).resolve()) if file else set()
        return super().reducer_override(value)


def packed(given: dict[str, Any]) -> tuple[bytes, str]:
    """Arguments that JSON cannot hold, for a worker, and a hash of them and of all their source."""
    sent, hashed = _Pickler(for_hash=False), _Pickler(for_hash=True)
    sent.dump(given)
    hashed.dump(given)
    code = fingerprint(hashed.files).encode()
    return sent.buffer.getvalue(), digest(hashed.buffer.getvalue() + code)


def patches() -> dict[str, Any]:
    """The names in ipmlib that have been bound anew, or to a reader's code, with their values."""
    found = {}
    for name, module in list(sys.modules.items()):
        if not name.startswith("ipmlib.") or name.startswith("ipmlib.workbook"):
            continue
        classes = [c for c in vars(module).values() if isinstance(c, type) and c.__module__ == name]
        for path, owner in [(name, module), *((f"{name}.{c.__name__}", c) for c in classes)]:
            first = _FIRST_BOUND.setdefault(path, dict(vars(owner)))
            for key, value in vars(owner).items():
                rebound = first.get(key, value) is not value and (callable(value) or key.isupper())
                if rebound or _readers_module(value):
                    found[f"{path}.{key}"] = value
    return found


def unseen_patches(function: Any) -> list[str]:
    """The patches in this process that a worker would not have when it runs ``function``."""
    imported = _readers_module(function)  # a reader's module repeats its patches in the worker
    homes = {name: getattr(value, "__module__", "") for name, value in patches().items()}
    return [name for name, home in homes.items() if not imported or home == "__main__"]


def require_fresh_library() -> None:
    """Refuse to run a cell's code on a library that has been edited since it was loaded."""
    for file in loaded_files():
        if file.is_relative_to(PACKAGE) and file.stat().st_mtime > _STARTED:
            raise StaleCode(
                f"{file.name} was edited after this kernel loaded ipmlib: restart the kernel, or "
                "your cell would run the old code beside rows of the new"
            )
