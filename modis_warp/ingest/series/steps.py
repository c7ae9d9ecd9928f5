"""Decide which files make one time step."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from modis_warp.ingest.series.dates import spell
from modis_warp.ingest.series.survey import Source

logger = logging.getLogger(__name__)

# A polar orbiter is back in 100 minutes, on the next strip. Its passes by day and by night are further apart.
_NEXT_PASS = np.timedelta64(4, "h")
_NEXT_GRANULE = np.timedelta64(10, "m")
_ALL_PASSES = np.timedelta64(23, "h")


@dataclass
class Step:
    """One date of the stack, and what shows it: files, each with the position of that date within it."""

    time: np.datetime64
    last: np.datetime64
    parts: list[tuple[Source, int]] = field(default_factory=list)

    def shown_by(self) -> list[tuple[Source, int]]:
        """The parts that are not empty."""
        return [(source, index) for source, index in self.parts if not source.is_empty]


def group_steps(sources: Sequence[Source]) -> list[Step]:
    """Return the steps in order of time. Files of the same time always share one."""
    moments: dict[np.datetime64, list[tuple[Source, int]]] = {}
    days = {
        day for s in sources if s.times is not None and not s.elsewhere for day in s.times.astype("M8[D]")
    }
    for source in sorted(sources, key=lambda source: source.elsewhere):
        for index, time in enumerate(() if source.times is None else source.times):
            # A granule that misses the grid makes an empty date only if nothing else has its day.
            if not source.elsewhere or time.astype("M8[D]") not in days:
                days.add(time.astype("M8[D]"))
                moments.setdefault(time, []).append((source, index))
    # Of a series in one place, every time is a step.
    pieces = len({source.footprint for source in sources} - {None}) > 1
    steps: list[Step] = []
    for time in sorted(moments):
        recent = (step for step in steps[:-4:-1] if pieces and _continues(step, time, moments[time], steps))
        if (step := next(recent, None)) is None:
            steps.append(step := Step(time, time))
        step.last = time
        step.parts += moments[time]
    if len(steps) == 1:
        logger.warning(
            f"The series has only one date, {spell(steps[0].time)}. If its files are of several, spell those "
            "out with --date-format."
        )
    _warn_of_averages(steps)
    return steps


def _continues(step: Step, time: np.datetime64, parts: list[tuple[Source, int]], steps: list[Step]) -> bool:
    """Say whether `parts` are further pieces of the picture that one satellite began in `step`."""
    if time - step.last > _NEXT_PASS or time - step.time > _ALL_PASSES:
        return False
    earlier, later = ([source for source, _ in each] for each in (step.parts, parts))
    if any(source.times is not None and len(source.times) > 1 for source in earlier + later):
        return False
    before, now = _platforms(earlier), _platforms(later)
    # Only another satellite's steps may lie between.
    if (before and now and before != now) or (step is not steps[-1] and not before & now):
        return False
    if not any(source.footprint for source in earlier) or not any(source.footprint for source in later):
        # A skipped file's place is unknown.
        return bool(time - step.last <= _NEXT_GRANULE) and len(parts) == 1 == len(step.parts)
    return not any(
        a.footprint and b.footprint and a.footprint.is_at(b.footprint) for a in earlier for b in later
    )


def _platforms(sources: Sequence[Source]) -> set[str]:
    return {str(s.attributes["platform"]) for s in sources if s.attributes and "platform" in s.attributes}


def _warn_of_averages(steps: Sequence[Step]) -> None:
    doubled = []
    for step in steps:
        shown = [source for source, _ in step.shown_by()]
        pairs = ((a, b) for at, a in enumerate(shown) for b in shown[:at])
        if pair := next(((b, a) for a, b in pairs if a.footprint.is_at(b.footprint)), None):  # type: ignore[union-attr, arg-type]
            doubled.append((step, *pair))
    if doubled:
        step, first, second = doubled[0]
        others = f", and likewise on {len(doubled) - 1:,} more dates" if len(doubled) > 1 else ""
        logger.warning(
            f"{first.path.name} and {second.path.name} both show {spell(step.time)} in the same place, and "
            f"are averaged{others}. If they differ, as Terra's and Aqua's temperatures do, the clouds of "
            "each will show: make a series of each. If their names tell them apart, give --date-format."
        )
