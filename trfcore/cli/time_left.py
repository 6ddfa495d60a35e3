"""How long a run will still take, where that can be told within a factor of two."""

import math
from collections import defaultdict
from collections.abc import Sequence

from trfcore.campaign.job import Job

#: By what factor a rule's jobs may be off: the pace that it has shown, or else the run's.
_OWN_DOUBT, _OTHER_DOUBT = 1.25, 9.0
#: So many of a rule's jobs show its pace.
_SAMPLE = 3
#: The middle of two bounds that are no further apart is within a factor of two of both.
_WIDEST = 4.0
#: Seconds that a job takes beside its work; and the fewest that are worth telling.
_START, _SHORTEST = 0.1, 5.0


def _pace(done: Sequence[tuple[Job, float]]) -> float:
    return sum(spent + _START for _, spent in done) / sum(_planned(job) for job, _ in done)


def _planned(job: Job) -> float:
    return job.resources["work"] + _START


def time_left(
    done: Sequence[tuple[Job, float]], waiting: Sequence[Job], elapsed: float
) -> float | None:
    """In seconds, or None if it is too uncertain. `done` has each job's seconds times its threads.

    The planned work of a rule that has not run yet can be far off on this machine and these data.
    So the time is bounded from both sides, rule by rule.
    """
    # The running jobs' work is not in `done`. At most, they have had the cores for a job's length.
    counted = elapsed - max((spent for _, spent in done), default=0)
    if len(done) < _SAMPLE or counted <= 0:
        return None
    shown, left = defaultdict(list), defaultdict(list)
    for each in done:
        shown[each[0].rule].append(each)
    for job in waiting:
        left[job.rule].append(_planned(job))
    so_far = sum(spent + _START for _, spent in done)
    least = most = under_way = 0.0
    for rule, works in left.items():
        is_known = len(shown[rule]) >= _SAMPLE
        pace, doubt = (_pace(shown[rule]), _OWN_DOUBT) if is_known else (_pace(done), _OTHER_DOUBT)
        share, longest = pace * sum(works) / so_far, pace * max(works)
        least += share * counted / doubt
        most += max(share * elapsed, longest) * doubt
        # The running jobs may be nearly done.
        under_way = max(under_way, min(share * counted, longest) / doubt)
    least -= under_way
    return math.sqrt(least * most) if least > _SHORTEST and most <= _WIDEST * least else None
