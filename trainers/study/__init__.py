"""Where morphology helps a small U-Net to segment vessels and cracks, and where it does not."""
