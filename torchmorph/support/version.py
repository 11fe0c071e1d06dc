"""The version, where the build and the command can read it without torch."""

__version__ = "0.3.0"
