"""What all backends agree on about distances."""

METRICS = ("euclidean", "taxicab", "chessboard")
