"""Recipes for the shipped model and for every figure of quality in the docs."""
