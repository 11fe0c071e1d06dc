"""The operators, a file for each family. They check their arguments and compose primitives."""
