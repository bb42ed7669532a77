from ecgjax.training import events

# tensorboardX wrote these scalars at this time.
EXPECTED = bytes.fromhex(
    "1800000000000000a37f4b2209000000c00b5ad6411a0d627261696e2e4576656e743a324ca9a464"
    "31000000000000009d8383e909000000c00b5ad64110ac022a230a0b0a046c6f7373150000803e0a"
    "140a0d76616c69646174696f6e5fc3a915000040c0302ca991"
)


def test_an_event_file_is_what_tensorboardx_writes(monkeypatch):
    monkeypatch.setattr(events.time, "time", lambda: 1.5e9)
    assert events.encode(300, {"loss": 0.25, "validation_é": -3.0}) == EXPECTED
