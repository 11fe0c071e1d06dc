"""The command as a program of its own, and as two under torchrun."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchmorph as tm

ROOT = Path(__file__).parents[2]
PATHS = {"PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])}


def python(*arguments):
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | PATHS, capture_output=True, text=True, timeout=300, check=False
    )


def torchrun(*arguments):
    if sys.platform == "win32":
        pytest.skip("torchrun asks for libuv, which torch for Windows lacks")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = "--master-addr=127.0.0.1", f"--master-port={probe.getsockname()[1]}"
    return python("-m", "torch.distributed.run", "--nproc-per-node=2", *address, *arguments)


@pytest.fixture(autouse=True)
def _on_loopback(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")


@pytest.mark.parametrize("command", ["", "train", "denoise", "apply", "evaluate", "info"])
def test_help_has_examples_and_imports_no_torch(command):
    entry = "import sys, _torchmorph_command; sys.exit(_torchmorph_command.main())"
    result = python("-X", "importtime", "-c", entry, *command.split(), "--help")
    assert f"examples:\n  torchmorph {command}" in result.stdout
    assert not {"torch", "numpy"} & {line.split()[-1] for line in result.stderr.splitlines()}


def test_a_program_that_is_named_like_the_command_gets_the_whole_package():
    result = python("-c", "import sys; sys.argv = ['torchmorph']; import torchmorph; print(torchmorph.box(2).shape)")
    assert result.stdout == "torch.Size([2])\n", result.stderr


@pytest.mark.sampled(draw=0.5)
def test_two_processes_write_each_file_once_although_one_meets_a_bad_file(run, put, noisy):
    put("in/0.png", b"broken")
    for i in range(1, 8):
        put(f"in/{i}.png", noisy + i)
    # A second write of any file would fail, since there is no --overwrite.
    result = torchrun("-m", "torchmorph", "apply", "median", "in", "-o", "out")
    ours = [line for line in result.stdout.splitlines() if line and "[Gloo]" not in line]  # torch 2.10 prints those
    assert (result.returncode, ours) == (1, ["7 written to out, 0 skipped, 1 failed"]), result.stderr
    for i in range(1, 8):
        assert torch.equal(tm.io.read(f"out/{i}.png"), tm.median_filter(noisy + i, 3))


@pytest.mark.sampled(draw=0.5)
@pytest.mark.parametrize("model", ["mrl", "multiscale"])
def test_two_processes_train_the_model_of_one(run, put, clean, model):
    put("in/a.png", clean)
    line = f"train --clean in --noise mixed --model {model} --steps 12 --batch-size 5 -o"
    result = torchrun("-m", "torchmorph", *line.split(), "two")
    assert (result.returncode, result.stdout.count("Saved")) == (0, 1), result.stderr
    run(line, "one")
    if model == "mrl":
        torch.testing.assert_close(tm.load("two").state_dict(), tm.load("one").state_dict(), rtol=0, atol=1e-4)
    else:  # SOAP magnifies rounding errors in the directions that have no gradient, so the whole way is compared
        two, one, start = (
            torch.nn.utils.parameters_to_vector(x.parameters())
            for x in (tm.load("two"), tm.load("one"), tm.models.pretrained("mixed"))
        )
        assert (two - one).norm() < 0.02 * (one - start).norm()


GRADIENTS = """
import torch, torchmorph as tm

torch.distributed.init_process_group("gloo")
model, sizes = tm.load("model").train(), []
model.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0])))
used, model.unused = list(model.parameters()), torch.nn.Parameter(torch.ones(2).double())
keep = lambda step: step == 1 and torch.save([sizes, [x.grad for x in used]], f"{torch.distributed.get_rank()}.pt")
tm.training.fit(model, *torch.load("pair.pt"), 2, lr=1e-6, callback=keep, distributed=True)
assert model.unused.tolist() == [1, 1]
torch.distributed.destroy_process_group()
"""


DROPOUT = """
import torch, torchmorph as tm

torch.distributed.init_process_group("gloo")
model, masks = torch.nn.Sequential(torch.nn.Dropout(), torch.nn.Conv2d(1, 1, 1)), []
model[0].register_forward_hook(lambda _, given, result: masks.append(result == 0))
for _ in range(2):
    tm.training.fit(model, torch.ones(4, 1, 9, 9), torch.ones(4, 1, 9, 9), 2, seed=0, distributed=True, progress=False)
torch.save([x for x in masks if x.any()], f"{torch.distributed.get_rank()}.pt")
torch.distributed.destroy_process_group()
"""


@pytest.mark.sampled(draw=0.3)
def test_each_process_draws_its_own_dropout_and_a_seed_repeats_it(run):
    Path("script.py").write_text(DROPOUT)
    result = torchrun("script.py")
    assert result.returncode == 0, result.stderr
    masks = torch.stack([torch.stack(torch.load(f"{rank}.pt")) for rank in range(2)])
    assert torch.equal(masks[:, :2], masks[:, 2:])
    assert len(masks[:, :2].flatten(0, 1).unique(dim=0)) == 4


@pytest.mark.sampled(draw=0.2)
def test_the_gradients_are_those_of_the_joined_batch(run):
    model, (noisy, clean) = tm.models.pretrained("impulse").double().train(), torch.rand(2, 5, 1, 12, 12).double()
    tm.save(model, "model")
    torch.save([noisy, clean], "pair.pt")
    Path("script.py").write_text(GRADIENTS)
    result = torchrun("script.py")
    assert result.returncode == 0, result.stderr
    (model(noisy) - clean).square().mean().backward()
    for rank, size in enumerate((3, 2)):
        sizes, gradients = torch.load(f"{rank}.pt")
        assert sizes == [size]
        torch.testing.assert_close(gradients, [x.grad for x in model.parameters()])
