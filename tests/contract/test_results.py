"""What programs rely on beyond signatures: the form of each result, and what a shipped model's name stands for.

`python -m tests.contract.test_results` pins the calls and the models that are new. It changes no line that exists.
"""

import json
import zlib
from pathlib import Path

import pytest
import skimage.data
import torch
from safetensors.torch import load_file, save_file

import torchmorph as tm
from tests.contract.calls import CALLS, picture, shape_for
from torchmorph.models.files import PRETRAINED

FIXTURES = Path(__file__).parent.parent / "fixtures"
PINNED = FIXTURES / "public-results.txt"
REFUSED = "refused"

INPUTS = {
    "float32": (torch.float32, lambda x: x),
    "channels-last": (torch.float32, lambda x: x.movedim(1, -1).contiguous().movedim(-1, 1)),
    "float16": (torch.float16, lambda x: x),
    "uint16": (torch.uint16, lambda x: x),
    "transposed uint8": (torch.uint8, lambda x: x.mT.contiguous().mT),
    "bool": (torch.bool, lambda x: x),
}


def form(tensor):
    """The stride of an axis of one element means nothing."""
    strides = [stride if size > 1 else "_" for size, stride in zip(tensor.shape, tensor.stride(), strict=True)]
    return f"{str(tensor.dtype)[6:]} {'x'.join(map(str, tensor.shape))}/{','.join(map(str, strides))}"


def forms(name):
    for dtype, laid_out in INPUTS.values():
        image = picture(dtype, shape_for(name))
        results = CALLS[name].outcome(image, lambda x, f=laid_out, n=image.ndim: f(x) if x.ndim == n else x)
        yield " + ".join(map(form, results)) if isinstance(results, list) else REFUSED


def pinned():
    rows = [line.split(" | ") for line in PINNED.read_text().splitlines()[1:]]
    return {name: cells for name, *cells in rows}


def test_every_call_is_pinned_and_takes_some_input():
    assert set(pinned()) == set(CALLS)
    assert [name for name, cells in pinned().items() if set(cells) == {REFUSED}] == []


@pytest.mark.parametrize("name", CALLS)
def test_dtypes_shapes_and_strides_are_the_pinned_ones(name):
    """What was refused may come to work."""
    cells = zip(INPUTS, forms(name), pinned()[name], strict=True)
    assert [(kind, now, before) for kind, now, before in cells if before not in (now, REFUSED)] == []


def design(model):
    """An optimizer's state goes by the order and the shapes of the parameters."""
    parameters = [[name, list(x.shape), x.requires_grad] for name, x in model.named_parameters()]
    weights = zlib.crc32(b"".join(x.numpy().tobytes() for x in model.state_dict().values()))
    return {"class": type(model).__name__, "parameters": parameters, "weights": weights}


def outputs(name):
    """A part of a photograph, with a fixed pattern of noise and impulses."""
    clean, place = torch.from_numpy(skimage.data.astronaut()[90:122, 200:240]).movedim(-1, 0), torch.arange(3 * 32 * 40)
    noise, is_hit = (place**2 % 101 % 9 - 4).view(clean.shape), (place**3 % 1009 < 30).view(clean.shape)
    noisy = (clean + noise).clamp(0, 255).masked_fill(is_hit, 255) / 255
    with torch.no_grad():
        found = {"model": tm.models.pretrained(name)(noisy), "denoise": tm.denoise(noisy, name, levels=(0, 1))}
    assert all((x - noisy).abs().max() > 0.1 for x in found.values())
    return {key: x.contiguous() for key, x in found.items()}


@pytest.mark.parametrize("name", sorted({*PRETRAINED, *(x.stem[8:] for x in FIXTURES.glob("shipped-*.json"))}))
def test_a_shipped_name_keeps_its_design_and_its_outputs(name):
    assert design(tm.models.pretrained(name)) == json.loads((FIXTURES / f"shipped-{name}.json").read_text())
    torch.testing.assert_close(outputs(name), load_file(FIXTURES / f"shipped-{name}.safetensors"), rtol=0, atol=1e-3)


if __name__ == "__main__":
    rows = pinned() if PINNED.exists() else {}
    rows |= {name: list(forms(name)) for name in CALLS if name not in rows}
    lines = [["call (dtype shape/strides)", *INPUTS], *([name, *rows[name]] for name in sorted(rows))]
    PINNED.write_text("".join(" | ".join(line) + "\n" for line in lines))
    for name in PRETRAINED:
        if not (path := FIXTURES / f"shipped-{name}.json").exists():
            path.write_text(json.dumps(design(tm.models.pretrained(name))) + "\n")
            save_file(outputs(name), path.with_suffix(".safetensors"))
