"""What an operator probes an image with."""

from . import steps as steps  # registers them
