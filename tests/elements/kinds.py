"""One of each kind of adaptive element, for a pilot of small whole numbers."""

import torch

import torchmorph as tm


def listed(pilot):
    """Random members with repeats, padding anywhere, and some empty neighbourhoods."""
    pixels = pilot.shape[-2] * pilot.shape[-1]
    indices = torch.randint(pixels, (*pilot.shape, 4))
    return tm.Neighborhoods.from_indices(indices.masked_fill(torch.rand(indices.shape) < 0.5, -1))


KINDS = {
    "regse": lambda pilot: tm.regse(pilot, min(7, pilot.shape[-2] * pilot.shape[-1])),
    "amoebas": lambda pilot: tm.amoebas(pilot, 3, 0.5),
    "ellipses": lambda pilot: tm.ellipses(pilot, 3, 1),
    "ganse V": lambda pilot: tm.ganse(pilot, 2, symmetric=False),
    "listed": listed,
    "regse transposed": lambda pilot: KINDS["regse"](pilot).transposed(),
    "ellipses transposed": lambda pilot: KINDS["ellipses"](pilot).transposed(),
    "ganse V transposed": lambda pilot: KINDS["ganse V"](pilot).transposed(),
    "ganse R": lambda pilot: tm.ganse(pilot, 1),
}
COUNTED = [kind for kind in KINDS if kind != "ganse R"]
