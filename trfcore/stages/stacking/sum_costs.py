"""When a chunk's normal sums repay their size. The planner asks too, so this imports no solver."""

from collections.abc import Sequence

#: The elements, in all, of sums that are always kept.
_SMALL = 1e6
#: To hand one sum to another process takes about as long as to add an epoch, and so does a fork.
_EPOCHS_PER_SUM = 8


def count_sums(periods: int) -> int:
    """There is one for each product of two time functions."""
    return (1 + periods) * (3 + 2 * periods)


def worth_keeping(periods: int, size: int, epoch_sizes: Sequence[int]) -> bool:
    """Whether a chunk's sums are small, or else smaller than the epochs' matrices."""
    return count_sums(periods) * size**2 <= max(sum(each**2 for each in epoch_sizes), _SMALL)


def count_parts(periods: int, epochs: int, kept: bool) -> int:
    """The parts of a chunk, each long enough to repay a process that hands over any sums `kept`."""
    return max(epochs // (_EPOCHS_PER_SUM * (count_sums(periods) if kept else 1)), 1)
