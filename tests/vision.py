"""Imports torchvision even beside a torch for which its compiled part does not load. Transforms do not need that."""

import importlib
import sys

import torch

try:
    importlib.import_module("torchvision")
except RuntimeError:  # it registers rules for two operators that are then missing
    for name in [name for name in sys.modules if name.startswith("torchvision")]:
        del sys.modules[name]
    for name in ("nms", "qnms"):
        torch.library.define(f"torchvision::{name}", "(Tensor dets, Tensor scores, float iou_threshold) -> Tensor")
    importlib.import_module("torchvision")
