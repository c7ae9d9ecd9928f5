"""Decide which files make one time step."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.naming.dates import spell
from modis_warp.ingest.naming.layers import polar_platform
from modis_warp.ingest.series.survey import Surveyed
from modis_warp.ingest.series.twins import twin_groups

logger = logging.getLogger(__name__)

# A polar orbiter is back in 100 minutes, on the next strip. Its passes by day and by night are further apart.
_NEXT_PASS = np.timedelta64(4, "h")
_NEXT_GRANULE = np.timedelta64(20, "m")
_ALL_PASSES = np.timedelta64(23, "h")


@dataclass
class Step:
    """One date of the stack, and what shows it: files, each with the position of that date within it."""

    time: np.datetime64
    last: np.datetime64
    parts: list[tuple[Surveyed, int]] = field(default_factory=list)

    def shown_by(self) -> list[tuple[Surveyed, int]]:
        """The parts that are not empty."""
        return [(source, index) for source, index in self.parts if not source.is_empty]


def group_steps(sources: Sequence[Surveyed]) -> list[Step]:
    """Return the steps in order of time. Files of the same time, or seconds apart, always share one."""
    moments: dict[np.datetime64, list[tuple[Surveyed, int]]] = {}
    days = {
        day for s in sources if s.times is not None and not s.elsewhere for day in s.times.astype("M8[D]")
    }
    for source in sorted(sources, key=lambda source: source.elsewhere):
        for index, time in enumerate(() if source.times is None else source.times):
            # A granule that misses the grid makes an empty date only if nothing else has its day.
            if not source.elsewhere or time.astype("M8[D]") not in days:
                days.add(time.astype("M8[D]"))
                moments.setdefault(time, []).append((source, index))
    steps: list[Step] = []
    times = np.array(list(moments))
    for twins in twin_groups(times, model_calendar=any(s.calendar_dates is not None for s in sources)):
        time, parts = times[twins[0]], [part for at in twins for part in moments[times[at]]]
        recent = (step for step in steps[:-4:-1] if _continues(step, time, parts, step is steps[-1]))
        if (step := next(recent, None)) is None:
            steps.append(step := Step(time, time))
        step.last = times[twins[-1]]
        step.parts += parts
    if len(steps) == 1:
        logger.warning(
            f"The series has only one date, {spell(steps[0].time)}. "
            + Message("If its files are of several, spell those out with {--date-format}.")
        )
    _check_averages(steps)
    return steps


def _continues(step: Step, time: np.datetime64, parts: list[tuple[Surveyed, int]], latest: bool) -> bool:
    """Say whether `parts` are further pieces of the picture that one satellite began in `step`."""
    if time - step.last > _NEXT_PASS or time - step.time > _ALL_PASSES:
        return False
    earlier, later = ([source for source, _ in each] for each in (step.parts, parts))
    if any(source.times is not None and len(source.times) > 1 for source in earlier + later):
        return False
    before, now = _platforms(earlier), _platforms(later)
    # Only another satellite's steps may lie between.
    if (before and now and before != now) or not (latest or before & now):
        return False
    # A polar orbiter cannot be back within minutes, though its granules may have been put on one grid.
    if before & now and time - step.last <= _NEXT_GRANULE:
        return True
    places, others = ([source.footprint for source in each if source.footprint] for each in (earlier, later))
    return bool(places and others) and not any(place.is_at(other) for place in places for other in others)


def _platforms(sources: Sequence[Surveyed]) -> set[str]:
    named = (
        polar_platform(Path(s.source.name)) or str(s.attributes.get("platform", "")).lower() for s in sources
    )
    return {name for name in named if name}


def _check_averages(steps: Sequence[Step]) -> None:
    """Warn of files that show the same place at the same time, and refuse those of different things."""
    doubled = []
    for step in steps:
        shown = [
            (s, s.footprint, s.times[at]) for s, at in step.shown_by() if s.footprint and s.times is not None
        ]
        for (first, place, time), (second, other, then) in itertools.combinations(shown, 2):
            if time == then and place.is_at(other):
                _refuse_different(first, second)
                doubled.append((step, first, second))
                break
    if doubled:
        step, first, second = doubled[0]
        names = f"{first.source.short_name} and {second.source.short_name}"
        names = f"Two layers of {first.source.short_name}" if first is second else names
        others = f", and likewise on {len(doubled) - 1:,} more dates" if len(doubled) > 1 else ""
        logger.warning(
            f"{names} both show {spell(step.time)} in the "
            f"same place, and are averaged{others}. If they differ, as Terra's and Aqua's temperatures "
            "do, the clouds of each will show: make a series of each. "
            + Message("If their names tell them apart, give {--date-format}.")
        )


def _refuse_different(first: Surveyed, second: Surveyed) -> None:
    names = [str(source.attributes.get("long_name", "")) for source in (first, second)]
    if all(names) and len({re.sub(r"terra|aqua|m[oy]d|[\W_]", "", name.lower()) for name in names}) > 1:
        raise InputError(
            f"{first.source.name} holds {names[0]} and {second.source.name} holds {names[1]}, for the same "
            "date and place. A series is of one quantity: name its files alone."
        )
