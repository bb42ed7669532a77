import pytest

from ecgjax import cli
from tests.support import ROOT, finish, start


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trian", "Did you mean 'train'"),
        ("train", "required: --config"),
        ("train --config=cnn_focal --wrokdir=x", "Did you mean '--workdir'"),
        ("train --config=cnn_focal --config.seed", "needs a value"),
        ("train --config=cnn_focal --config.train.epoch 3", "Did you mean 'train.epochs'"),
        ("train --config=cnn_focal --config.data.databases=mitbd", "Did you mean 'mitdb'"),
        ("train --config=cnn_focal --num_processes=2", "must be given together"),
        ("train --config=nowhere/x.py", "does not exist"),
        ("evaluate nowhere", "holds no saved model"),
        ("evaluate --config.seed=1", "takes no --config"),
    ],
)
def test_a_mistake_is_one_line(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli.main(words.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_main_py_is_the_train_command():
    output = finish(start(ROOT / "main.py", f"--config={ROOT}/configs/cnn_focal.py:quik"), 1)
    assert output.startswith("ecgjax: Unknown preset")
    assert output.count("\n") == 1
