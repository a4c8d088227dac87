"""Downloads, against a loopback server and a manifest that names nothing else."""

import hashlib
import http.server
import os
import socket
import subprocess
import sys
import threading
import time

import pytest

from ipmlib.problems import downloads, locations

CONTENT = b"0123456789" * 30_000
CHILD = """
import pathlib, sys
from ipmlib.problems import downloads
from ipmlib.problems import locations
locations.DATA = pathlib.Path(sys.argv[1])
print(not downloads.why_unavailable("toy", sys.argv[2]))
"""


class Handler(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests.append(self.command)
        if self.server.mode == "silent":
            self.server.release.wait(30)
            return
        self.send_response(404 if self.server.mode == "gone" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        mode = self.server.mode
        if mode != "gone":
            self.wfile.write(b"x" * 100_000 if mode == "altered" else CONTENT[:100_000])
        if mode == "stalled":
            self.server.stalling.set()
            self.server.release.wait(30)
        elif mode in ("good", "altered"):
            self.wfile.write(CONTENT[100_000:])

    def log_message(self, *arguments):
        pass


def write_manifest(folder, port):
    checksum = hashlib.sha256(CONTENT).hexdigest()
    rows = [f"{name},{name}.txt,http://127.0.0.1:{port}/{name},{checksum}" for name in "ab"]
    (folder / "manifests").mkdir(exist_ok=True)
    (folder / "manifests" / "toy.csv").write_text("\n".join(["name,file,url,sha256", *rows]))


@pytest.fixture
def server(tmp_path, monkeypatch):
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.mode, server.requests = "good", []
    server.release, server.stalling = threading.Event(), threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    write_manifest(tmp_path, server.server_port)
    monkeypatch.setattr(locations, "DATA", tmp_path)
    monkeypatch.delenv("IPMLIB_DATA", raising=False)
    monkeypatch.setenv("IPMLIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.release.set()
    server.shutdown()
    server.server_close()


def start_child(folder, name):
    command = [sys.executable, "-c", CHILD, str(folder), name]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def stored(folder):
    names = {path.name for path in (folder / "cache").rglob("*") if path.is_file()}
    return sorted(names - {"lock"})


def test_downloads_once_and_replaces_a_damaged_copy(server):
    path = downloads.require("toy", "a")
    assert path.read_bytes() == CONTENT
    assert downloads.why_unavailable("toy", "a") == ""
    assert server.requests.count("GET") == 1
    path.write_bytes(b"damaged")
    assert downloads.require("toy", "a").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("mode", "reason"), [("altered", "wrong checksum"), ("cut", "cut short"), ("gone", "404")]
)
def test_a_failed_download_leaves_nothing_and_loses_nothing(server, tmp_path, mode, reason):
    downloads.require("toy", "a")
    server.mode = mode
    assert downloads.why_unavailable("toy", "b")
    assert reason in downloads.why_unavailable("toy", "b")
    assert stored(tmp_path) == ["a.txt"]
    server.mode = "good"
    assert downloads.require("toy", "b").read_bytes() == CONTENT
    assert downloads.why_unavailable("toy", "b") == ""


def test_processes_at_once_share_one_download(server, tmp_path):
    children = [start_child(tmp_path, "a") for _ in range(2)]
    assert [child.communicate()[0].strip() for child in children] == ["True", "True"]
    assert server.requests.count("GET") == 1
    assert stored(tmp_path) == ["a.txt"]


def test_a_killed_download_is_cleared_away(server, tmp_path):
    server.mode = "stalled"
    child = start_child(tmp_path, "a")
    assert server.stalling.wait(60)
    child.kill()
    child.communicate()
    server.mode = "good"
    assert downloads.require("toy", "b").read_bytes() == CONTENT
    assert stored(tmp_path) == ["b.txt"]


@pytest.mark.parametrize("mode", ["silent", "stalled"])
def test_a_dead_network_is_waited_for_once(server, tmp_path, monkeypatch, mode):
    server.mode = mode
    with monkeypatch.context() as hurried:
        hurried.setattr(downloads, "PATIENCE_SECONDS", 0.5)
        assert downloads.why_unavailable("toy", "a")
    server.mode = "good"
    assert "could not be reached" in downloads.why_unavailable("toy", "b")
    assert start_child(tmp_path, "b").communicate()[0].strip() == "False"
    assert len(server.requests) <= 1 + (mode == "stalled")
    downloads.forget_outage()
    assert downloads.require("toy", "a").read_bytes() == CONTENT


def test_an_outage_is_forgotten_in_time(server, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        write_manifest(tmp_path, closed.getsockname()[1])
        assert downloads.why_unavailable("toy", "a")
    write_manifest(tmp_path, server.server_port)
    assert downloads.why_unavailable("toy", "a")
    long_ago = time.time() - downloads.OUTAGE_SECONDS - 1
    os.utime(downloads._home() / "unreachable", (long_ago, long_ago))
    assert not downloads.why_unavailable("toy", "a")


def test_a_data_folder_is_the_only_source(server, tmp_path, monkeypatch):
    downloads.require("toy", "a")
    server.requests.clear()
    monkeypatch.setenv("IPMLIB_DATA", str(tmp_path))
    assert downloads.why_unavailable("toy", "a")
    assert "has no copy" in downloads.why_unavailable("toy", "a")
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "a.txt").write_bytes(CONTENT)
    (tmp_path / "toy" / "b.txt").write_bytes(b"another file")
    assert downloads.require("toy", "a").samefile(tmp_path / "toy" / "a.txt")
    assert "wrong checksum" in downloads.why_unavailable("toy", "b")
    assert (tmp_path / "toy" / "b.txt").read_bytes() == b"another file"
    assert server.requests == []


def test_bad_settings_and_names(server, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="collection must be one of 'toy'"):
        downloads.require("tyo", "a")
    with pytest.raises(ValueError, match="'c' is not"):
        downloads.require("toy", "c")
    monkeypatch.setenv("IPMLIB_CACHE", str(tmp_path / "manifests" / "toy.csv"))
    assert "set IPMLIB_CACHE" in downloads.why_unavailable("toy", "a")
    monkeypatch.setenv("IPMLIB_DATA", str(tmp_path / "nowhere"))
    with pytest.raises(ValueError, match=r"IPMLIB_DATA .* not a folder"):
        downloads.require("toy", "a")


@pytest.mark.parametrize("collection", ["lp", "lp_hard", "qaplib", "rates"])
def test_manifests_pin_a_commit_and_a_checksum(collection):
    for entry in downloads.manifest(collection).values():
        assert entry["url"].startswith("https://")
        assert any(len(part) == 40 for part in entry["url"].split("/"))
        assert len(bytes.fromhex(entry["sha256"])) == 32
