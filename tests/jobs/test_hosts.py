"""Two real processes, joined on the loopback address, against one."""

import json
import signal
import socket

import numpy as np
import pytest

import ecgjax
from ecgjax import cli
from tests.jobs.linear import FLAGS, linear_config
from tests.support import finish, probabilities, start

# The command, on a host that runs the code `action` at a call of one function.
TROUBLED = """
import functools, importlib, itertools, os, signal, sys, time
from ecgjax import cli
from ecgjax.parallel import joining
joining.HEARTBEAT_SECONDS = int(os.environ.get("HEARTBEAT", 1000))  # Not a test of speed.
module, _, path = sys.argv[1].partition(":")
*inner, name = path.split(".")
owner = functools.reduce(getattr, inner, importlib.import_module(module))
original, calls = getattr(owner, name), itertools.count(1)
def troubled(*args, **options):
    if next(calls) == int(sys.argv[2]):
        exec(sys.argv[3])
    return original(*args, **options)
setattr(owner, name, troubled)
sys.exit(cli.main(sys.argv[4:]))
"""
LOADING, STEPPING = "ecgjax.cli.options:load_config", "ecgjax.training.monitor:Monitor.advance"
TERMINATE, KILL = (f"os.kill(os.getpid(), signal.{name})" for name in ("SIGTERM", "SIGKILL"))
CALM = (LOADING, 0, "")
EPOCHS = 3


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def start_two_hosts(database, workdir, lead=CALM, other=CALM, **variables):
    """As on a pod without a bucket, the second host does not see the first one's directory."""
    flags = [
        *("train", *FLAGS, f"--config.data.databases={database}"),
        *(
            f"--config.train.epochs={EPOCHS}",
            f"--coordinator={free_address()}",
            "--num_processes=2",
        ),
    ]
    variables["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"  # Any second launch is warm.
    return [
        start("-c", TROUBLED, *trouble, *flags, f"--process_id={i}", f"--workdir={at}", **variables)
        for i, (trouble, at) in enumerate([(lead, workdir), (other, workdir.with_name("unseen"))])
    ]


def finish_all(hosts, *statuses):
    try:
        return [finish(host, status) for host, status in zip(hosts, statuses, strict=True)]
    finally:
        for host in hosts:
            host.kill()


@pytest.mark.slow
def test_two_hosts_train_as_one_through_a_preemption_a_death_and_a_slow_start(database, tmp_path):
    ecgjax.train(linear_config(database, EPOCHS), tmp_path / "one")
    two = tmp_path / "two"

    said = finish_all(start_two_hosts(database, two, other=(STEPPING, 5, TERMINATE)), 143, 143)
    stops = [each.splitlines()[-1] for each in said]
    assert stops[0] == stops[1]
    assert "saved at step" in stops[0]

    said = finish_all(start_two_hosts(database, two, other=(STEPPING, 30, KILL)), 1, -9)
    assert "Lost contact with another host. The same command, on every host, resumes." in said[0]
    assert "Traceback" not in said[0]

    slow = ("ecgjax.jobs.train:set_up", 1, "time.sleep(35)")  # Gloo would wait for 30 s.
    lead, other = finish_all(start_two_hosts(database, two, other=slow), 0, 0)
    assert "2 x cpu" in lead
    assert "Resuming" in lead
    assert "Report" not in other
    assert not (tmp_path / "unseen").exists()
    np.testing.assert_allclose(probabilities(two), probabilities(tmp_path / "one"), atol=1e-4)


def test_a_sigterm_before_the_training_stops_every_host(database, tmp_path):
    hosts = start_two_hosts(database, tmp_path / "run", other=(LOADING, 1, TERMINATE))
    for said in finish_all(hosts, 143, 143):
        assert "Stopped by SIGTERM. The same command resumes." in said
    assert not (tmp_path / "run/checkpoints").exists()


@pytest.mark.parametrize(("dying", "when"), [("other", (LOADING, 1)), ("lead", (STEPPING, 3))])
def test_a_host_that_dies_ends_the_other_with_a_message(database, tmp_path, dying, when):
    silence = {"HEARTBEAT": "8"} if dying == "other" else {}  # Which alone shows that death.
    hosts = start_two_hosts(database, tmp_path / "run", **{dying: (*when, KILL)}, **silence)
    dead, left = hosts if dying == "lead" else hosts[::-1]
    try:
        said, _ = left.communicate(timeout=400)
    finally:
        left.kill()
        finish(dead, -signal.SIGKILL)
    assert left.returncode != 0
    assert "The same command, on every host, resumes." in said


PROGRAM = """
import json, sys, jax, ecgjax
from tests.jobs.linear import linear_config
address, me, database, folder = sys.argv[1], int(sys.argv[2]), *sys.argv[3:]
jax.distributed.initialize(
    address, 2, me, cluster_detection_method="deactivate", coordinator_bind_address=address
)
def attempt(seed, callback=None):
    config = linear_config(database, epochs=3)
    config.seed = seed
    try:
        return ecgjax.train(config, folder, callback=callback)["training"]["epochs"]
    except ecgjax.EcgjaxError as error:
        return str(error)
print(json.dumps([attempt(me), attempt(0, lambda epoch: me == 1), attempt(5)]))
"""


def test_hosts_that_a_program_has_joined_share_their_errors_and_answers(database, tmp_path):
    address = free_address()
    hosts = [start("-c", PROGRAM, address, i, database, tmp_path) for i in range(2)]
    for said in finish_all(hosts, 0, 0):
        differing, epochs, refused = json.loads(said[said.rindex('["') :].splitlines()[0])
        assert "Hosts 0 and 1 differ in config.seed" in differing
        assert epochs == 1
        assert "holds a run of another config" in refused


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--num_processes=2"], "must be given together"),
        (["--coordinator=localhost", "--num_processes=2", "--process_id=0"], "needs a port"),
        (["--coordinator=localhost:1", "--num_processes=2", "--process_id=2"], "counts from 0"),
    ],
)
def test_mistaken_host_flags_are_explained(flags, complaint, capsys):
    assert cli.main(["train", "--config=quickstart", *flags]) == 1
    assert complaint in capsys.readouterr().err
