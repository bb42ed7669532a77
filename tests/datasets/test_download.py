"""Downloads from a server on the loopback address, which misbehaves on request."""

import dataclasses
import hashlib
import http.server
import io
import threading
import types
import zipfile

import pytest

from ecgjax import EcgjaxError
from ecgjax.config.fields import Data
from ecgjax.datasets import materials
from ecgjax.datasets.sources import download, finding, mirrors
from ecgjax.datasets.sources.catalogue import DATABASES
from ecgjax.system import environment
from tests.support import finish, start, wait_until


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        mirror, _, _, name = self.path[1:].split("/", 3)
        self.server.asked.append(name)
        self.server.requests.append((mirror, self.client_address[1], self.headers["Range"]))
        if name in self.server.together:  # Answered only once all of them have been asked for.
            self.server.meeting.wait(20)
        faults = self.server.faults.get(name)
        fault = 503 if mirror == "down" else faults.pop(0) if faults else None
        if isinstance(fault, int) or name not in self.server.files:
            self.send_response(fault or 404)
            self.send_header("Retry-After", "0")
            self.send_header("Content-Length", "0")
            self.end_headers()
            return
        asked = self.server.has_ranges and self.headers["Range"]
        body = self.server.files[name][int(asked[len("bytes=") : -1]) if asked else 0 :]
        self.send_response(206 if asked else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if mirror == "crawling" and name.endswith(".dat"):
            fault = "stall"
        self.close_connection = fault in ("cut", "stall")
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
    server.asked, server.requests, server.faults, server.has_ranges = [], [], {}, False
    server.stalling, server.released = threading.Event(), threading.Event()
    server.together = ()
    publish(server, {path.name: path.read_bytes() for path in database.iterdir()})
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("ECGJAX_MIRROR", f"http://127.0.0.1:{server.server_port}/up")
    monkeypatch.setenv("ECGJAX_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("ECGJAX_DATA", raising=False)
    monkeypatch.setattr(mirrors, "FIRST_PAUSE_SECONDS", 0.0)
    monkeypatch.setattr(mirrors, "TIMEOUT_SECONDS", 1.0)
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
    assert_whole(finding.locate("mitdb")[1], database)
    assert server.asked.count("sim003.dat") == 2


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(404, "HTTP 404"), (500, "HTTP 500"), ("cut", "connection"), ("wrong", "checksum")],
)
def test_a_lasting_fault_leaves_no_half_file_and_loses_no_whole_one(
    server, database, own_cache, fault, cause
):
    server.faults["sim003.dat"] = [fault] * mirrors.ATTEMPTS
    with pytest.raises(EcgjaxError, match=f"sim003.dat: .*{cause}"):
        finding.locate("mitdb")
    assert server.asked.count("sim003.dat") == (1 if fault == 404 else mirrors.ATTEMPTS)
    assert not (own_cache / "downloads/mitdb/sim003.dat").exists()
    server.faults.clear()
    assert_whole(finding.locate("mitdb")[1], database)
    assert server.asked.count("sim002.dat") == 1


def test_a_killed_download_is_finished_later(server, database):
    server.faults["sim003.dat"] = ["stall"]
    process = start("-m", "ecgjax", "prepare", "--database=mitdb")
    wait_until(server.stalling.is_set, process)
    process.kill()
    finish(process, -9)
    assert_whole(finding.locate("mitdb")[1], database)


def use_mirrors(server, monkeypatch, *names):
    urls = [f"http://127.0.0.1:{server.server_port}/{name}" for name in names]
    monkeypatch.setattr(environment, "mirrors", lambda: urls)


def test_a_few_connections_serve_every_file_at_once(server, database, monkeypatch):
    monkeypatch.setattr(mirrors, "TIMEOUT_SECONDS", 60.0)
    server.together = [f"sim00{i}.dat" for i in range(download.CONNECTIONS)]
    server.meeting = threading.Barrier(download.CONNECTIONS)
    assert_whole(finding.locate("mitdb")[1], database)
    assert not server.meeting.broken
    assert len(server.asked) == len(set(server.asked)) > 30
    assert len({port for _, port, _ in server.requests}) == download.CONNECTIONS + 1


def test_a_mirror_that_fails_is_asked_once_even_by_a_later_download(server, database, monkeypatch):
    use_mirrors(server, monkeypatch, "down", "up")
    for name in ("mitdb", "svdb"):
        assert_whole(finding.locate(name)[1], database)
    assert [mirror for mirror, _, _ in server.requests].count("down") == 1


def test_a_mirror_that_crawls_is_left_in_the_middle_of_a_file(server, database, monkeypatch):
    use_mirrors(server, monkeypatch, "crawling", "up")
    server.has_ranges = True
    monkeypatch.setattr(mirrors, "TIMEOUT_SECONDS", 60.0)
    monkeypatch.setattr(download, "CONNECTIONS", 1)  # Each judges the mirrors for itself.

    def clock():  # An hour passes whenever it is read during that mirror's first signal file.
        is_slow = server.asked[-1:] == ["sim000.dat"] and server.requests[-1][0] == "crawling"
        clock.now += 3600 * is_slow
        return clock.now

    clock.now = 0.0
    monkeypatch.setattr(mirrors, "time", types.SimpleNamespace(monotonic=clock))
    assert_whole(finding.locate("mitdb")[1], database)
    later = server.requests[server.asked.index("sim000.dat") + 1 :]
    assert {mirror for mirror, _, _ in later} == {"up"}
    assert later[0][2].startswith("bytes=")


def test_a_line_that_keeps_dropping_gets_each_byte_once(server, database):
    server.has_ranges, server.faults["sim003.dat"] = True, ["cut"] * (mirrors.ATTEMPTS + 1)
    assert_whole(finding.locate("mitdb")[1], database)
    size = (database / "sim003.dat").stat().st_size
    ranges = [asked for _, _, asked in server.requests if asked]
    assert ranges[:2] == [f"bytes={size // 2}-", f"bytes={size // 2 + size // 4}-"]


def test_a_damaged_part_is_fetched_afresh(server, database, own_cache):
    server.has_ranges = True
    (own_cache / "downloads/mitdb").mkdir(parents=True)
    (own_cache / "downloads/mitdb/.sim003.dat.part").write_bytes(b"not its start")
    assert_whole(finding.locate("mitdb")[1], database)
    assert not list(own_cache.rglob("*.part"))


def test_offline_nothing_is_asked_and_the_ways_forward_are_given(server, monkeypatch):
    monkeypatch.setenv("ECGJAX_OFFLINE", "1")
    with pytest.raises(EcgjaxError, match=r"(?s)export ECGJAX_DATA.*ecgjax prepare.*quickstart"):
        finding.locate("mitdb")
    assert not server.asked


def zipped(name):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr(name, "text")
    return {"training2017.zip": archive.getvalue(), "REFERENCE-v3.csv": b"A1,N\n"}


def test_cinc_has_no_list_of_checksums_so_its_own_are_used(server, monkeypatch):
    server.files = zipped("training2017/A1.hea")
    with pytest.raises(EcgjaxError, match="checksum is wrong"):  # They are not the real files.
        finding.locate("challenge-2017")
    sums = tuple((name, hashlib.sha256(body).hexdigest()) for name, body in server.files.items())
    pinned = dataclasses.replace(DATABASES["challenge-2017"], checksums=sums)
    monkeypatch.setitem(DATABASES, "challenge-2017", pinned)
    assert (finding.locate("challenge-2017")[1] / "training2017/A1.hea").read_text() == "text"


def test_ptb_xl_is_fetched_at_the_rate_that_is_read_with_its_tables(server):
    wanted = ["ptbxl_database.csv", "scp_statements.csv", "records100/00000/00001_lr.hea"]
    tables = {
        wanted[0]: b"patient_id,strat_fold,scp_codes,filename_hr\n1,1,{'SR': 0},x/00000/00001_hr",
        wanted[1]: b",diagnostic_class\nSR,NORM",
    }
    publish(server, dict.fromkeys([wanted[2], "records500/00000/00001_hr.hea"], b"text") | tables)
    finding.locate("ptb-xl")
    assert sorted(server.asked) == sorted(["SHA256SUMS.txt", *wanted])
    for _ in range(2):
        finding.survey(*finding.locate("ptb-xl", Data(fs=500)), Data(fs=500))
    assert server.asked[4:] == ["SHA256SUMS.txt", "records500/00000/00001_hr.hea"]


def test_only_what_a_config_reads_is_downloaded(server, database, monkeypatch):
    data = Data(records=("afdb/sim001", "svdb/sim002"), without_signals=("afdb",))
    for name in ("afdb", "svdb"):
        finding.locate(name, data)
    records = sorted(name for name in server.asked if name.startswith("sim"))
    assert records == ["sim001.atr", "sim001.hea", "sim002.atr", "sim002.dat", "sim002.hea"]
    assert_whole(finding.locate("svdb")[1], database)
    monkeypatch.setenv("ECGJAX_OFFLINE", "1")
    other = Data(records=("svdb/sim003",))
    assert [s.name for s in finding.list_sources(*finding.locate("svdb", other), other)] == [
        "sim003"
    ]
    assert finding.locate("afdb", data)[1].name == "afdb"
    with pytest.raises(EcgjaxError, match="ECGJAX_OFFLINE"):
        finding.locate("afdb")


def test_of_what_varies_the_copies_only_noise_and_annotations_are_downloaded(server):
    noises = [f"{kind}.{ending}" for kind in ("bw", "em", "ma") for ending in ("dat", "hea")]
    publish(server, server.files | dict.fromkeys(noises, b"bw 1 360\nbw.dat 16"))
    materials.gather(["nstdb"], 128.0)
    assert sorted(server.asked) == ["RECORDS", "SHA256SUMS.txt", *noises]
    server.asked.clear()
    materials.gather(["nsrdb"], 128.0, ("nsrdb/sim004",))
    assert sorted(server.asked) == ["RECORDS", "SHA256SUMS.txt", "sim004.atr", "sim004.hea"]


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
        finding.locate(name)
    assert not list(tmp_path.rglob("escape*"))
