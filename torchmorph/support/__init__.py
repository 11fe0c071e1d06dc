"""What every layer of the package leans on, and that knows nothing of morphology."""
