"""What an operator probes an image with."""
