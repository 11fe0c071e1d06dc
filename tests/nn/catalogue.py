"""One of every layer, for two input channels, with the shape of an input."""

from functools import partial

import torchmorph as tm

_ARGUMENTS = {
    "MaxPlusConv": (2, 3, 3),
    "MinPlusConv": (2, 3, 3),
    "Domes": (2,),
    "Basins": (2,),
    "AdaptiveMRL": (2, 5),
    "DynamicMRL": (2, 3),
}

LAYERS = {
    name: partial(getattr(tm.nn, name), *_ARGUMENTS.get(name[:-2], (2, 3)))
    for name in tm.nn.__all__
    if name[-2:] in ("1d", "2d", "3d")
}
LAYERS |= {
    "AdaptiveMorphology2d": lambda **_: tm.nn.AdaptiveMorphology2d("regse", "opening", size=4, smoothing=0.5),
    "AdaptiveMorphology3d": lambda **_: tm.nn.AdaptiveMorphology3d("regse", "closing", size=3, connectivity=1),
    "mean AdaptiveMorphology2d": lambda **_: tm.nn.AdaptiveMorphology2d("amoebas", "mean", radius=2, penalty=1.0),
    "bank MRL2d": partial(tm.nn.MRL2d, 2, (3, 2), out_channels=4, border="constant", fill=0.5),
    "grouped MRL1d": partial(tm.nn.MRL1d, 2, 3, out_channels=4, groups=2),
    "soft MRL3d": partial(tm.nn.MRL3d, 2, 3, temperature=0.2),
    "flat SoftRank2d": partial(tm.nn.SoftRank2d, 2, 3, 0.3, flat=True),
    "mixed Rank2d": partial(tm.nn.Rank2d, 2, 3, [1, -2]),
    "strided MorphPool2d": partial(tm.nn.MorphPool2d, 2, 3, (1, 2), 1, operator="erosion"),
    "MRLNet2d": partial(tm.models.MRLNet, 2, 4, 2),
    "weighing MRLNet2d": partial(tm.models.MRLNet, 2, 3, 1, adaptive=True),
    "MultiscaleMRLNet2d": partial(tm.models.MultiscaleMRLNet, 2, widths=(3, 2), stages=(2, 1), scale=(0, 1, 0.01)),
}


def input_shape(name):
    return 3, 2, *[6] * int(name[-2])
