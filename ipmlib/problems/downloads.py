"""Third-party files: downloaded once from a manifest's pinned URL, and checked on every use."""

import contextlib
import csv
import hashlib
import os
import threading
import time
from pathlib import Path

import pooch
from filelock import FileLock

from ipmlib import checks
from ipmlib.problems import locations

PATIENCE_SECONDS = 8.0
OUTAGE_SECONDS = 1800.0

_UNREACHABLE = (
    "the download server could not be reached; `ipmlib reports` tries again each time it starts, "
    f"and a notebook after {OUTAGE_SECONDS / 60:.0f} minutes"
)


class Unavailable(Exception):
    """Carries a reason fit for a report: it names no path of this machine."""


def manifest(collection: str) -> dict[str, dict[str, str]]:
    """The rows of a collection's manifest, by name."""
    files = {path.stem: path for path in sorted((locations.DATA / "manifests").glob("*.csv"))}
    checks.choice("collection", collection, files)
    with files[collection].open(encoding="utf-8", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def data_folder() -> Path | None:
    """The folder that ``IPMLIB_DATA`` names, or None when files are to be downloaded."""
    setting = os.environ.get("IPMLIB_DATA")
    if not setting:
        return None
    folder = Path(setting).expanduser().resolve()
    if not folder.is_dir():
        raise ValueError(
            f"IPMLIB_DATA is {setting!r}, which is not a folder; name the folder that holds the "
            "data (an empty one to work offline), or unset it to download"
        )
    return folder


def require(collection: str, name: str) -> Path:
    """The checked file. ``Unavailable`` says why there is none, without naming the file."""
    if (entry := manifest(collection).get(name)) is None:
        raise ValueError(f"name must be listed in the {collection} manifest, and {name!r} is not")
    folder = data_folder()
    path = (folder or _home()) / collection / entry["file"]
    if _intact(path, entry):
        return path
    if folder and path.exists():
        raise Unavailable("the copy in IPMLIB_DATA is unreadable or has the wrong checksum")
    if folder:
        raise Unavailable("IPMLIB_DATA is set and has no copy; add one, or unset it to download")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # One lock for all files, so that only the first process waits for a dead network.
        with FileLock(_home() / "lock"):
            if not _intact(path, entry):
                draft = _home() / "unfinished"  # one name, so that a killed download's is reused
                try:
                    _download(entry, draft)
                    draft.replace(path)
                finally:
                    draft.unlink(missing_ok=True)
    except OSError as error:
        why = f"the cache folder cannot be written ({error.strerror}); set IPMLIB_CACHE to another"
        raise Unavailable(why) from None
    return path


def why_unavailable(collection: str, name: str) -> str:
    """Why the file cannot be had, or "" if it can."""
    try:
        require(collection, name)
    except Unavailable as error:
        return str(error)
    return ""


def forget_outage() -> None:
    """Let the next download try the network again. A build calls this once, as it starts."""
    with contextlib.suppress(OSError):
        (_home() / "unreachable").unlink()


def _intact(path: Path, entry: dict[str, str]) -> bool:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == entry["sha256"]
    except OSError:
        return False


def _home() -> Path:
    return locations.cache_folder() / "downloads"


def _download(entry: dict[str, str], path: Path) -> None:
    marker = _home() / "unreachable"
    with contextlib.suppress(FileNotFoundError):
        if abs(time.time() - marker.stat().st_mtime) < OUTAGE_SECONDS:
            raise Unavailable(_UNREACHABLE)
    downloader = pooch.HTTPDownloader(timeout=PATIENCE_SECONDS, chunk_size=1 << 16)
    if not _answers(downloader, entry["url"]):
        marker.touch()
        raise Unavailable(_UNREACHABLE)
    started = time.monotonic()
    try:
        downloader(entry["url"], path, None)
    except OSError as error:  # the HTTP library's errors are OSErrors without a number
        if error.errno is not None:
            raise
        if (response := getattr(error, "response", None)) is not None:
            raise Unavailable(f"the download server answered {response.status_code}") from None
        if time.monotonic() - started >= PATIENCE_SECONDS:
            marker.touch()  # a network that stalls would stall on every file
        raise Unavailable("the download was cut short; try again") from None
    if not _intact(path, entry):
        raise Unavailable("the download had the wrong checksum, and was discarded")


def _answers(downloader: pooch.HTTPDownloader, url: str) -> bool:
    """Whether the server answers at all. Socket timeouts miss name look-ups, hence the thread."""
    answered = threading.Event()

    def ask() -> None:
        with contextlib.suppress(OSError):
            downloader(url, None, None, check_only=True)
            answered.set()

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(PATIENCE_SECONDS)
    return answered.is_set()
