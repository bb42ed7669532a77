import jax
import pytest

from ecgjax import EcgjaxError
from ecgjax.parallel import hosts

NCCL = "INTERNAL: NCCL operation ncclCommInitRankConfig(&comm) failed: {}.\n Last NCCL warning: {}"


@pytest.fixture
def announced(monkeypatch):
    """One of two hosts. The other says nothing, and hears what is in this list."""
    heard = []
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(hosts, "_connect_devices", lambda: None)
    monkeypatch.setattr(hosts, "_announce", heard.append)
    monkeypatch.setattr(hosts, "failure", lambda: None)
    return heard


def reported(text):
    with pytest.raises(EcgjaxError) as caught, hosts.together():
        raise jax.errors.JaxRuntimeError(text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("status", "cause", "is_lost"),
    [
        ("invalid usage", "Duplicate GPU detected", False),
        ("unhandled system error", "Error while creating shared memory segment", False),
        ("remote process exited or there was a network error", "socket 7", True),
    ],
)
def test_an_error_of_nccl_keeps_its_cause_on_every_host(announced, status, cause, is_lost):
    said = reported(NCCL.format(status, cause))
    assert status in said
    assert cause in said
    assert "\n" not in said
    assert ("Lost contact" in said) == is_lost
    assert list(map(str, announced)) == [said]


def test_a_broken_link_is_put_down_to_a_host_that_said_why_it_left(announced, monkeypatch):
    monkeypatch.setattr(hosts, "failure", lambda: EcgjaxError("Host 1 failed: a full disk"))
    assert reported("Gloo all-reduce: Connection reset by peer") == "Host 1 failed: a full disk"
    monkeypatch.setattr(hosts, "failure", lambda: EcgjaxError(hosts.LOST))
    assert reported("Gloo all-reduce: Connection reset by peer").endswith("reset by peer")
