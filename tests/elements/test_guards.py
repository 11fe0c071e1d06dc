"""Bad input, progress and interruption."""

import _thread
import math
import signal
import threading

import pytest
import torch

import torchmorph as tm
from torchmorph.backends.native import graphs
from torchmorph.support import progress

X, NAN = torch.rand(2, 5, 6), torch.full((5, 6), math.nan)
from_indices = tm.Neighborhoods.from_indices

BAD = {
    "nan regse": (lambda: tm.regse(NAN, 3), ValueError, "pilot holds NaN"),
    "nan amoebas": (lambda: tm.amoebas(NAN, 3, 1), ValueError, "pilot holds NaN"),
    "nan ganse": (lambda: tm.ganse(NAN, 3), ValueError, "pilot holds NaN"),
    "nan ellipses": (lambda: tm.ellipses(NAN, 3), ValueError, "pilot holds NaN"),
    "nan axes": (lambda: tm.Ellipses(NAN, 1.0, 0.0), ValueError, "a must hold lengths"),
    "numpy": (lambda: tm.regse(X.numpy(), 3), TypeError, r"from_numpy\(pilot\)"),
    "size": (lambda: tm.regse(X, 31), ValueError, "size is 31.* only 30 pixels"),
    "size 0": (lambda: tm.regse(X, 0), ValueError, "size must be at least 1"),
    "radius": (lambda: tm.amoebas(X, -1, 1), ValueError, "radius"),
    "penalty": (lambda: tm.amoebas(X, 1, -1), ValueError, "penalty"),
    "tolerance": (lambda: tm.ganse(X, -1), ValueError, "tolerance"),
    "smoothing": (lambda: tm.ganse(X, 1, smoothing=-1), ValueError, "smoothing"),
    "max_axis": (lambda: tm.ellipses(X, -1), ValueError, "max_axis"),
    "bandwidth": (lambda: tm.ellipses(X, 1, -1), ValueError, "bandwidth"),
    "negative axis": (lambda: tm.Ellipses(X, -X, 0.0), ValueError, "b must hold lengths"),
    "infinite angle": (lambda: tm.Ellipses(X, X, math.inf), ValueError, "finite angles"),
    "axes shapes": (lambda: tm.Ellipses(X, X[..., :3], 0.0), ValueError, "broadcast"),
    "no field": (lambda: tm.Ellipses(1.0, 1.0, 0.0), ValueError, r"\(\.\.\., H, W\)"),
    "connectivity": (lambda: tm.regse(X, 3, connectivity=8), ValueError, "from 1 to ndim=2"),
    "ndim": (lambda: tm.regse(X[0], 3, ndim=3), ValueError, "needs 3 spatial"),
    "channel_dim": (lambda: tm.regse(X, 3, channel_dim=3), ValueError, "channel_dim is 3"),
    "int64 range": (lambda: tm.regse(torch.tensor([[-(2**62), 2**62]]), 1), ValueError, r"2\*\*53"),
    "other shape": (lambda: tm.erosion(X.mT, tm.regse(X, 3)), ValueError, r"built for shape \(2, 5, 6\)"),
    "other batch": (lambda: tm.erosion(torch.rand(3, 5, 6), tm.regse(X, 3)), ValueError, "must broadcast"),
    "other device": (lambda: tm.erosion(X.to("meta"), tm.regse(X, 3)), ValueError, "element is on cpu"),
    "heights": (lambda: tm.erosion(X, tm.regse(X, 3), X), ValueError, "heights applies to footprints only"),
    "border": (lambda: tm.erosion(X, tm.regse(X, 3), border="reflect"), ValueError, "border applies"),
    "rank": (lambda: tm.rank_filter(X, tm.regse(X, 3), 3), ValueError, "from -3 to 2"),
    "rank over R": (lambda: tm.median_filter(X, tm.ganse(X, 0.1)), ValueError, "symmetric=False"),
    "mean over R": (lambda: tm.mean_filter(X, tm.ganse(X, 0.1)), ValueError, "symmetric=False"),
    "area of R": (lambda: tm.ganse(X, 0.1).area(), ValueError, "symmetric=False"),
    "index above": (lambda: from_indices(torch.full((2, 2, 1), 4)), ValueError, "holds 4.* from 0 to 3"),
    "index below": (lambda: from_indices(torch.full((2, 2, 1), -2)), ValueError, "holds -2"),
    "float indices": (lambda: from_indices(X), TypeError, "integers"),
    "indices shape": (lambda: from_indices(X[0].long()), ValueError, "indices must have shape"),
    "position": (lambda: tm.regse(X, 3).mask((5, 0)), ValueError, "position"),
    "huge indices": (lambda: tm.regse(torch.zeros(2000, 2000), 10**6).indices(), MemoryError, "GiB"),
    "ganse indices": (lambda: tm.ganse(torch.zeros(200, 200), 1).indices(), MemoryError, "mask"),
    "polarity": (lambda: tm.thin_structures(X, 5, "black"), ValueError, "polarity"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input(case):
    call, error, message = BAD[case]
    with pytest.raises(error, match=message):
        call()


def test_a_graph_that_outgrows_memory_is_given_up(monkeypatch):
    monkeypatch.setattr(graphs, "physical_memory", lambda: 1e5)
    with pytest.raises(MemoryError, match="smaller tolerance"):
        tm.ganse(torch.rand(100, 100), 0.3)


@pytest.mark.parametrize(
    "build", [lambda **k: tm.regse(X, 3, **k), lambda **k: tm.amoebas(X, 2, 1, **k), lambda **k: tm.ganse(X, 0.1, **k)]
)
def test_progress_is_shown_on_request(build, capsys):
    tm.erosion(X, build())
    assert capsys.readouterr().err == ""
    tm.erosion(X, build(progress=True))
    assert "100%" in capsys.readouterr().err


@pytest.fixture
def ctrl_c():
    """Under nohup, or in the background of a script, Python starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_long_build(ctrl_c, monkeypatch):
    seen = []

    def build(pilot, tolerance, watch):
        threading.Timer(0.05, _thread.interrupt_main).start()
        try:
            return graphs.ganse_graph(pilot, tolerance, watch)
        except RuntimeError as error:
            seen.append((str(error), int(watch[0]) < pilot.spatial.numel()))
            raise

    monkeypatch.setattr("torchmorph.backends.native.ganse_graph", build)
    pilot = torch.rand(3, 400, 400)
    assert pilot[0].numel() > progress._QUICK_PIXELS
    with pytest.raises(KeyboardInterrupt):
        tm.ganse(pilot, 0.4, channel_dim=0)
    assert seen == [("interrupted", True)]
