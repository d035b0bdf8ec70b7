import dataclasses
import subprocess
import sys

import pytest

from edfsemi import EdfsemiError, Net


def test_making_a_net_does_not_import_torch():
    code = "import sys, edfsemi; edfsemi.fit; edfsemi.Net(beta=2); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_without_torch_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(EdfsemiError, match="pip install torch"):
        Net().require()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("beta", -1),
        ("beta", float("nan")),
        ("width", 0),
        ("depth", 1.5),
        ("trunk", "mlp"),
        ("penalty", "high"),
        ("learning_rate", 0),
        ("batch_size", True),
        ("epochs", 0),
        ("patience", None),
        ("validation", 0),
        ("validation", 0.9),
        ("device", 0),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(EdfsemiError, match=f"Net's {name}"):
        Net(**{name: value})


@pytest.mark.parametrize("device", ["abacus", "cuda:99", "meta"])
def test_a_device_that_torch_cannot_use_is_named(device):
    pytest.importorskip("torch")
    with pytest.raises(EdfsemiError, match=f"device '{device}'"):
        Net(device=device).require()


def test_a_net_is_a_frozen_value():
    assert Net(beta=0, validation=0.5) == Net(beta=0, validation=0.5) != Net()
    with pytest.raises(dataclasses.FrozenInstanceError):
        Net().beta = 2
