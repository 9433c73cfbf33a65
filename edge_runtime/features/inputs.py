"""Which inputs a network takes, and how they are scaled. A model's card holds one `Inputs`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scaling:
    """A named input or head. Its value is the network's number times `scale`, plus `offset`."""

    name: str
    offset: float = 0.0
    scale: float | tuple[float, ...] = 1.0  # a head may have one for each horizon


@dataclass(frozen=True)
class Inputs:
    """The tensors `window` (steps, channels) and, if any is named, `context`. Steps are 5 minutes apart."""

    steps: int
    channels: tuple[Scaling, ...]
    context: tuple[Scaling, ...] = ()
    min_history_min: float = 30.0  # of unbroken readings; earlier steps repeat the first one
    clip: float | None = None  # scaled inputs are held within this of zero
