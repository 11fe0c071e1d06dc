"""What all backends agree on about ranks."""

from dataclasses import dataclass


@dataclass
class Order:
    """Which of a neighbourhood's sorted values is wanted: by `quantile`, or by `rank` if that is negative."""

    rank: int = 0
    quantile: float = -1.0

    @property
    def is_extreme(self) -> bool:
        return self.quantile in (0, 1) if self.quantile >= 0 else self.rank in (0, -1)

    def among(self, count: int) -> int:
        """The rank, from 0 at the smallest of so many values."""
        rank = int(self.quantile * count + 1e-9) if self.quantile >= 0 else self.rank + count * (self.rank < 0)
        return max(min(rank, count - 1), 0)

    @property
    def from_top(self) -> bool:
        return self.quantile > 0.5 if self.quantile >= 0 else self.rank < 0
