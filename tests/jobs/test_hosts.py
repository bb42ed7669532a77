"""Two real processes, joined on the loopback address, against one."""

import signal
import socket

import numpy as np

import ecgjax
from tests.support import finish, probabilities, start, tiny_config, train_flags, wait_until

# A low rate, so that rounding differences between device counts do not grow.
CHANGES = {
    "model__dropout": 0.0,
    "train__learning_rate": 3e-5,
    "train__select": "last",
    "train__epochs": 6,
}


def start_two_hosts(database, workdir):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = [
        *train_flags(database, workdir, **CHANGES),
        f"--coordinator={address}",
        "--num_processes=2",
    ]
    return [start("-m", "ecgjax", *flags, f"--process_id={i}") for i in range(2)]


def has_checkpoint(workdir):
    return lambda: any((workdir / "checkpoints").glob("[0-9]*"))


def test_two_hosts_train_as_one_through_a_preemption_and_a_kill(database, tmp_path):
    ecgjax.train(tiny_config(database, **CHANGES), tmp_path / "one")

    hosts = start_two_hosts(database, tmp_path / "two")
    wait_until(has_checkpoint(tmp_path / "two"), hosts[0])
    hosts[1].send_signal(signal.SIGTERM)
    stops = [finish(host, 128 + signal.SIGTERM).splitlines()[-1] for host in hosts]
    assert stops[0] == stops[1]  # Both at the same step.
    lead, other = map(finish, start_two_hosts(database, tmp_path / "two"))
    assert "2 x cpu" in lead
    assert "Resuming" in lead
    assert "Report" not in other
    np.testing.assert_allclose(
        probabilities(tmp_path / "two"), probabilities(tmp_path / "one"), atol=5e-3
    )

    hosts = start_two_hosts(database, tmp_path / "killed")
    wait_until(has_checkpoint(tmp_path / "killed"), hosts[0])
    for host in hosts:
        host.kill()
        finish(host, -signal.SIGKILL)
    assert not (tmp_path / "killed/metrics.json").exists()
    ecgjax.train(tiny_config(database, **CHANGES), tmp_path / "killed")
    np.testing.assert_allclose(
        probabilities(tmp_path / "killed"), probabilities(tmp_path / "one"), atol=5e-3
    )
