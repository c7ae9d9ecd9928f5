"""What a folder of dates holds already, and whether the inputs of those dates are still the same."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.dates import TIME, as_datetime64, as_text
from modis_warp.core.wording import Message, listed
from modis_warp.errors import OutputError
from modis_warp.ingest.results import open_result
from modis_warp.jobs.records import Record, RecordedInput, place_digest, stored_record

logger = logging.getLogger(__name__)

_NAME = re.compile(r"filled_(\d{4}-\d\d)-(\d\d)(?:T(\d\d)(\d\d)(\d\d(?:\.\d{6})?))?\.(?:tif|nc)")
_MOST_NAMED = 5


@dataclass(frozen=True)
class HeldDate:
    """One file of an archive."""

    path: Path
    time: np.datetime64  # as its name has it, so perhaps without its hour
    record: Record | None  # None if the file is damaged, or none of ours


# For each input that went into some date, those dates, and whether it has changed since each was made.
Uses = dict[Path, list[tuple[HeldDate, bool]]]


@dataclass(frozen=True)
class Archive:
    """The dates that a folder holds, in order. Of most, only the header is ever read."""

    dates: list[HeldDate]

    @classmethod
    def of(cls, folder: Path, suffix: str) -> "Archive":
        matches = ((path, _NAME.fullmatch(path.name)) for path in sorted(folder.glob(f"filled_*.{suffix}")))
        return cls([HeldDate(path, _time_in(name), stored_record(path)) for path, name in matches if name])

    @cached_property
    def ours(self) -> list[HeldDate]:
        """The dates whose records can be read."""
        if not (ours := [date for date in self.dates if date.record]):
            raise OutputError(
                f"{self.dates[0].path} is no date of a series that modis-warp wrote, or is damaged. "
                "Remove it, or choose another folder."
            )
        return ours

    @cached_property
    def latest(self) -> xr.Dataset:
        """The last result, whose grid, domain and bands the new dates share."""
        return open_result(self.ours[-1].path)

    @cached_property
    def times(self) -> np.ndarray:
        return np.array([date.time for date in self.dates], TIME)

    def files_for(self, times: np.ndarray) -> list[Path]:
        """The file that holds each of the `times`, or else the name under which it would join the others."""
        folder, suffix = self.dates[0].path.parent, self.dates[0].path.suffix
        held = {date.path.name: date for date in self.dates}
        hourly = any(date.time != date.time.astype("M8[D]") for date in self.dates)
        days, seconds, exact = (as_text(times, unit) for unit in ("D", "s", "us"))
        sharing, files = Counter([*days, *seconds]), []
        for time, day, second, instant in zip(as_datetime64(times), days, seconds, exact, strict=True):
            names = [f"filled_{stamp.replace(':', '')}{suffix}" for stamp in (day, second, instant)]
            found = [
                name
                for name, stamp in zip(names, (day, second, instant), strict=True)
                # A name that two dates could have belongs to the one whose time the file has.
                if name in held and (sharing[stamp] < 2 or _is_at(held[name], time))
            ]
            finest = 2 if sharing[second] > 1 else int(hourly or sharing[day] > 1)
            files.append(folder / (found[-1] if found else names[finest]))
        return files

    def compare(self, inputs: Mapping[Path, np.datetime64]) -> Uses:
        """Find the `inputs` in the records. Only those that may have changed are read.

        They come with the dates in their names, by which the first release's records are matched.
        """
        by_place: dict[str, list[tuple[HeldDate, RecordedInput]]] = defaultdict(list)
        by_name: dict[str, list[tuple[HeldDate, RecordedInput]]] = defaultdict(list)
        used: Uses = {}
        paths, times = list(inputs), np.array(list(inputs.values()), TIME)
        for date in self.ours:
            assert date.record
            if date.record.lists_inputs:
                for each in date.record.inputs:
                    by_place[each.place].append((date, each))
                    by_name[each.name].append((date, each))
                continue
            precision = "M8[D]" if date.time == date.time.astype("M8[D]") else "M8[s]"
            own = [paths[at] for at in np.flatnonzero(times.astype(precision) == date.time)]
            changed = bool(own) and not date.record.has_contents_of(own)
            used |= {path: [(date, changed)] for path in own}
        for path in paths:
            # Inputs may have been moved together. Then they are known by name, if that tells them apart.
            namesakes = by_name.get(path.name, [])
            moved = namesakes if len({each.place for _, each in namesakes}) == 1 else []
            if entries := by_place.get(place_digest(path), moved):
                same = {each: each.is_unchanged(path) for each in {each for _, each in entries}}
                used[path] = [(date, not same[each]) for date, each in entries]
        return used

    def mention_damaged(self) -> None:
        if damaged := [date.path for date in self.dates if not date.record]:
            logger.warning(
                f"{named(damaged)}: damaged, or not written by modis-warp, and left as it is. Remove such a "
                "file, and its date is made again."
            )

    def mention_gone(self, inputs: Collection[Path]) -> None:
        """Old inputs may be deleted to save room, so this is no warning."""
        names = {path.name for path in inputs} | {""}
        recorded = (each.name for date in self.dates if date.record for each in date.record.inputs)
        if gone := [Path(name) for name in dict.fromkeys(recorded) if name not in names]:
            logger.info(f"No longer among the inputs: {named(gone)}. The dates made from those stay.")

    def mention_changed(self, inputs: Sequence[Path], outputs: Collection[Path]) -> None:
        """Say that the `outputs`, which stay, were not made from these `inputs` as they are now."""
        if inputs:
            count = len(self.dates) - min(at for at, date in enumerate(self.dates) if date.path in outputs)
            logger.warning(
                f"Changed or added since the archive's results were made: {named(inputs)}. Those results "
                f"stay as they are: {named(sorted(outputs))}. "
                + Message("To remake them and all later dates, pass {--revise} {count}.", count=count)
            )


def named(paths: Sequence[Path]) -> str:
    return listed([path.name for path in paths], _MOST_NAMED)


def _is_at(date: HeldDate, time: np.datetime64) -> bool:
    return date.record is None or as_datetime64(open_result(date.path)["time"].to_numpy()) == time


def _time_in(name: re.Match[str]) -> np.datetime64:
    """Days are counted from the first of the month, since a model's calendar may have a 30 February."""
    day, hour, minute, second = (float(part or 0) for part in name.groups()[1:])
    seconds = (((day - 1) * 24 + hour) * 60 + minute) * 60 + second
    return np.datetime64(name[1], "us") + np.timedelta64(round(seconds * 1e6), "us")
