"""torch's private names stand in one module, and the package works without them."""

import re
import subprocess
import sys
from pathlib import Path

import torchmorph as tm

ROOT = Path(tm.__file__).parent

WITHOUT = """
import torch

hidden = [(torch, "_assert_async"), (torch._C._autograd, "_profiler_enabled")] + [
    (torch._C, name)
    for name in ("_are_functorch_transforms_active", "_dispatch_keys", "_dispatch_tls_local_include_set",
                 "_get_dispatch_mode", "_TorchDispatchModeKey")
]
kept = [getattr(*place) for place in hidden]
for place in hidden:
    delattr(*place)
import torchmorph as tm
for place, value in zip(hidden, kept):  # torch itself needs them
    setattr(*place, value)

from torchmorph.ops.registration import is_plain

x = torch.tensor([[1.0, 5.0, 2.0, 7.0]])
assert not is_plain([x])
assert tm.dilation(x, 3).tolist() == [[5, 5, 7, 7]]
assert torch.func.grad(lambda t: tm.dilation(t, 3).sum())(x).tolist() == [[0, 2, 0, 2]]
mean = lambda t: tm.mean_filter(t, tm.regse(t, 2))
assert torch.func.jvp(mean, (x,), (x,))[1].tolist() == [[3, 3.5, 3.5, 4.5]]
layer = tm.nn.AdaptiveMorphology2d("regse", "mean", size=2)
assert torch.export.export(layer, (x,)).module()(x).tolist() == [[3, 3.5, 3.5, 4.5]]
assert tm.models.MRLNet(1, 2, 1).to("meta")(torch.empty(1, 1, 4, 4, device="meta")).is_meta
"""


def test_no_other_module_has_a_private_name_of_torch():
    private = re.compile(r"\b(torch|forward_ad)(\.\w+)*\._[a-zA-Z]|from torch\S* import .*\b_[a-zA-Z]")
    found = {path.name for path in ROOT.rglob("*.py") if private.search(path.read_text(encoding="utf-8"))}
    assert found == {"internals.py"}


def test_the_ordinary_path_serves_where_they_are_missing():
    result = subprocess.run(
        [sys.executable, "-c", WITHOUT], cwd=ROOT.parent, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
