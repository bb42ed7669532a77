"""Downloads from a server on the loopback address, which misbehaves on request."""

import hashlib
import http.server
import io
import threading
import zipfile

import pytest

from ecgjax import EcgjaxError
from ecgjax.datasets import sources, transfer
from tests.support import finish, start, wait_until


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.split("/1.0.0/")[1]
        self.server.asked.append(name)
        faults = self.server.faults.get(name)
        fault = faults.pop(0) if faults else None
        if isinstance(fault, int) or name not in self.server.files:
            self.send_response(fault or 404)
            self.send_header("Retry-After", "0")
            self.end_headers()
            return
        body = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(
            body[: len(body) // 2] if fault in ("cut", "stall") else body[::-1] if fault else body
        )
        if fault == "stall":
            self.server.stalling.set()
            self.server.released.wait(60)

    def log_message(self, *arguments):
        pass


def publish(server, contents):
    sums = "".join(
        f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in contents.items()
    )
    server.files = contents | {"SHA256SUMS.txt": sums.encode()}


@pytest.fixture
def server(database, own_cache, monkeypatch):
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.faults = [], {}
    server.stalling, server.released = threading.Event(), threading.Event()
    publish(server, {path.name: path.read_bytes() for path in database.iterdir()})
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("ECGJAX_MIRROR", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("ECGJAX_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("ECGJAX_DATA", raising=False)
    monkeypatch.setattr(transfer, "FIRST_PAUSE_SECONDS", 0.0)
    monkeypatch.setattr(transfer, "TIMEOUT_SECONDS", 1.0)
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()


def assert_whole(folder, database):
    for path in database.iterdir():
        assert (folder / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("fault", [429, 500, "stall", "cut", "wrong"])
def test_a_passing_fault_is_retried(server, database, fault):
    server.faults["sim003.dat"] = [fault]
    assert_whole(sources.locate("mitdb")[1], database)
    assert server.asked.count("sim003.dat") == 2


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(404, "HTTP 404"), (500, "HTTP 500"), ("cut", "connection"), ("wrong", "checksum")],
)
def test_a_lasting_fault_leaves_no_half_file_and_loses_no_whole_one(
    server, database, own_cache, fault, cause
):
    server.faults["sim003.dat"] = [fault] * transfer.ATTEMPTS
    with pytest.raises(EcgjaxError, match=f"sim003.dat: .*{cause}"):
        sources.locate("mitdb")
    assert server.asked.count("sim003.dat") == (1 if fault == 404 else transfer.ATTEMPTS)
    assert not (own_cache / "downloads/mitdb/sim003.dat").exists()
    server.faults.clear()
    assert_whole(sources.locate("mitdb")[1], database)
    assert server.asked.count("sim002.dat") == 1


def test_a_killed_download_is_finished_later(server, database):
    server.faults["sim003.dat"] = ["stall"]
    process = start("-m", "ecgjax", "prepare", "--database=mitdb")
    wait_until(server.stalling.is_set, process)
    process.kill()
    finish(process, -9)
    assert_whole(sources.locate("mitdb")[1], database)


def test_offline_nothing_is_asked_and_the_ways_forward_are_given(server, monkeypatch):
    monkeypatch.setenv("ECGJAX_OFFLINE", "1")
    with pytest.raises(EcgjaxError, match=r"(?s)export ECGJAX_DATA.*ecgjax prepare.*quickstart"):
        sources.locate("mitdb")
    assert not server.asked


def zipped(name):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr(name, "text")
    return {"training2017.zip": archive.getvalue(), "REFERENCE-v3.csv": b"A1,N\n"}


def test_an_archive_is_unpacked(server):
    publish(server, zipped("training2017/A1.hea"))
    assert (sources.locate("challenge-2017")[1] / "training2017/A1.hea").read_text() == "text"


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("challenge-2017", zipped("../../escape.hea")),
        ("mitdb", {"RECORDS": b"../escape", "../escape.hea": b"x"}),
    ],
)
def test_names_cannot_lead_outside_the_folder(server, tmp_path, name, contents):
    publish(server, contents)
    with pytest.raises(EcgjaxError, match="leads outside"):
        sources.locate(name)
    assert not list(tmp_path.rglob("escape*"))
