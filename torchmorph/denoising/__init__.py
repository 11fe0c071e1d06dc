"""`denoise`: it looks at a picture, chooses a model and a scale for it, and changes no more than it must."""
