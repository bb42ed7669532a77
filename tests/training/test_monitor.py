import types

import pytest

from ecgjax.training import monitor


@pytest.mark.parametrize(("may_stop_early", "bound"), [(False, "about"), (True, "up to")])
def test_a_slow_run_is_forecast_once_after_three_steps_without_its_compiling(
    may_stop_early, bound, tmp_path, monkeypatch, caplog
):
    """The focal CNN at full size: 100 epochs of 198 steps, each of 400 beats and 3.2 s."""
    caplog.set_level("INFO", "ecgjax")
    clock = types.SimpleNamespace(monotonic=lambda: 20 + 3.2 * step)
    monkeypatch.setattr(monitor, "time", clock)
    shown = monitor.Monitor(tmp_path, unit="beats", hint="Try :quick.")
    shown.start(0, 100 * 198 * 400, may_stop_early=may_stop_early)
    said_by = {}
    for step in range(1, 6):
        shown.advance(400, 1.0)
        said_by[step] = [line for line in caplog.messages if "will take" in line]
    shown.close()
    forecast = f"At 125 beats/s this will take {bound} 17.6 hours. Try :quick."
    assert said_by[3] == said_by[5] == [forecast]
