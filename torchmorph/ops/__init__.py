"""The primitives, registered with torch.library, and their derivatives."""
