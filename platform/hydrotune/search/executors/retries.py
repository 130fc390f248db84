"""What becomes of a job whose worker is taken from under it."""

from dataclasses import dataclass, replace

_MOST_DEATHS, _MOST_EVICTIONS = 3, 6
_ALONE_AFTER_DEATHS, _ALONE_AFTER_EVICTIONS = 2, 3


@dataclass(frozen=True)
class Setbacks:
    """They also befall a guilty job's neighbours. So the last tries have a node to themselves,
    and only a job that still fails there is given up."""

    deaths: int = 0
    """Of its worker, or of its node."""
    evictions: int = 0
    """By Ray, from a node that was short of memory."""
    pause: float = 0
    """Seconds before the next try."""

    def died(self) -> "Setbacks":
        return replace(self, deaths=self.deaths + 1, pause=0)

    def evicted(self) -> "Setbacks":
        return replace(self, evictions=self.evictions + 1, pause=2**self.evictions)

    @property
    def alone(self) -> bool:
        return self.deaths >= _ALONE_AFTER_DEATHS or self.evictions >= _ALONE_AFTER_EVICTIONS

    @property
    def crowded_out(self) -> bool:
        return self.evictions >= _MOST_EVICTIONS

    @property
    def final(self) -> bool:
        return self.deaths >= _MOST_DEATHS or self.crowded_out
