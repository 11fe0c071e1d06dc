import pytest
import torch
from hypothesis import HealthCheck, settings

import torchmorph as tm
from torchmorph.backends.native import extension

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

INSTRUCTION_SETS = extension.instruction_sets()


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def _using(name, monkeypatch):
    if name != "reference":
        monkeypatch.setattr(extension, "kernels", extension.load(name))
    return tm.use_backend("reference" if name == "reference" else "native")


@pytest.fixture(params=["reference", *INSTRUCTION_SETS])
def backend(request, monkeypatch):
    """Runs a test on every backend and every instruction set that this machine has."""
    with _using(request.param, monkeypatch):
        yield request.param


@pytest.fixture(params=INSTRUCTION_SETS)
def kernels(request, monkeypatch):
    """Runs a test on every backend but the reference, with which the test compares it."""
    with _using(request.param, monkeypatch):
        yield request.param


@pytest.fixture
def reference():
    with tm.use_backend("reference"):
        yield


@pytest.fixture
def set_threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that run on a compiled instruction set, for `make sanitize`."""
    for item in items:
        parameters = getattr(getattr(item, "callspec", None), "params", {})
        if parameters.get("backend", parameters.get("kernels")) in INSTRUCTION_SETS:
            item.add_marker(pytest.mark.kernels)
