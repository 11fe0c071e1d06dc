import gc

import pytest
import torch
from hypothesis import HealthCheck, settings

import torchmorph as tm
from tests import gpu, sampling
from torchmorph import backends
from torchmorph.backends.native import extension

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

gc.set_threshold(100_000, 50, 100)  # with torch and thousands of tests in memory, each full collection takes a second

INSTRUCTION_SETS = extension.instruction_sets()


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def _using(name, monkeypatch):
    if name in INSTRUCTION_SETS:
        monkeypatch.setattr(extension, "kernels", extension.load(name))
    elif name == "triton":
        gpu.prepare(monkeypatch)
    return tm.use_backend("native" if name in INSTRUCTION_SETS else name)


@pytest.fixture(params=["reference", *INSTRUCTION_SETS, "triton"])
def backend(request, monkeypatch):
    """Runs a test on every backend and every instruction set that this machine has."""
    with _using(request.param, monkeypatch):
        yield request.param


@pytest.fixture(params=[*INSTRUCTION_SETS, "triton"])
def kernels(request, monkeypatch):
    """Runs a test on every backend but the reference, with which the test compares it."""
    with _using(request.param, monkeypatch):
        yield request.param


@pytest.fixture(params=INSTRUCTION_SETS)
def native(request, monkeypatch):
    with _using(request.param, monkeypatch):
        yield request.param


@pytest.fixture
def triton(monkeypatch):
    """The package of the Triton backend, ready for `gpu.on_triton`."""
    gpu.prepare(monkeypatch)
    return backends._triton()


@pytest.fixture
def reference():
    with tm.use_backend("reference"):
        yield


@pytest.fixture
def set_threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.fixture
def trials(request):
    """How many of a test's random trials to make: `trials(usually, in the interpreter)`."""
    is_slow = sampling.backend_of(request.node) == "triton" and not (
        gpu.ON_HARDWARE or request.config.option.interpret_all
    )
    return lambda many, few: few if is_slow else many


def pytest_addoption(parser):
    parser.addoption("--interpret-all", action="store_true", help="run every case in the Triton interpreter, for hours")
    parser.addoption("--unsampled", action="store_true", help="run every case of the slow tests")
    parser.addoption("--sample", metavar="SEED", help="any word, which chooses the slow cases; by default the commit")


def pytest_configure(config):
    config.option.sample = config.option.sample or sampling.commit(config.rootpath)  # the workers get the options


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark the tests that run on a compiled instruction set, for `make sanitize`, and thin out the slow ones."""
    for item in items:
        if sampling.backend_of(item) in INSTRUCTION_SETS:
            item.add_marker(pytest.mark.kernels)
    kept = sampling.chosen(
        items,
        seed=None if config.option.unsampled else config.option.sample,
        is_interpreted=not (gpu.ON_HARDWARE or config.option.interpret_all),
        lesser_sets=INSTRUCTION_SETS[1:],
    )
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # so that later collections need not walk through torch and the tests


def pytest_terminal_summary(terminalreporter, config):
    if not config.option.unsampled:
        seed = config.option.sample
        terminalreporter.write_line(f"The seed of the sample was {seed}: pytest --sample {seed} draws it again.")
