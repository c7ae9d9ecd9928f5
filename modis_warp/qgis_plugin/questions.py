"""The fields that several dialogs share, and the reading of what was entered in them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDateTime,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameters,
    QgsProcessingParameterString,
)

from .arguments import CLEANING, EFFORTS, Box, Request, Series
from .errors import PluginError
from .outputs import REPLACE
from .sources import Source, files_and_band, source_of


def layers(label: str) -> Any:
    """Several raster layers."""
    raster = QgsProcessing.SourceType.TypeRaster
    return QgsProcessingParameterMultipleLayers("LAYERS", label, raster, optional=True)


def file() -> Any:
    """A file that need not be one that QGIS can open."""
    return QgsProcessingParameterFile("FILE", "Or a file, such as a MODIS granule", optional=True)


def folder() -> Any:
    """A folder of dates."""
    behavior = QgsProcessingParameterFile.Behavior.Folder
    return QgsProcessingParameterFile("FOLDER", "Or a folder of dates", behavior, optional=True)


def reading() -> list[Any]:
    """What to read of the input, and how hard to work on it."""
    effort = QgsProcessingParameterEnum("EFFORT", "Effort", EFFORTS, defaultValue=EFFORTS.index("normal"))
    further = QgsProcessingParameterString("FURTHER", "Further options, such as --region land", optional=True)
    for question in (effort, further):
        question.setFlags(question.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return [
        QgsProcessingParameterString("BAND", "Band, such as 4, red, NDVI or LST_Day", optional=True),
        QgsProcessingParameterBoolean("CLOUD_MASK", "Apply the product's own cloud mask", False),
        QgsProcessingParameterExtent("EXTENT", "Extent", optional=True),
        effort,
        further,
    ]


def series() -> list[Any]:
    """Which dates to take, and whether to clean them."""
    day = QgsProcessingParameterDateTime.Type.Date
    choices = [words for words, _ in CLEANING]
    return [
        QgsProcessingParameterDateTime("FIRST", "First date", day, optional=True),
        QgsProcessingParameterDateTime("LAST", "Last date", day, optional=True),
        QgsProcessingParameterEnum(
            "CLEAN", "Cells of a series that look hazy, shadowed or cloudy", choices, defaultValue=0
        ),
    ]


def replace() -> Any:
    """QGIS asks nothing when the name of a file that exists is typed in."""
    return QgsProcessingParameterBoolean("REPLACE", REPLACE, False)


@dataclass(frozen=True)
class Answers:
    """What was entered in one dialog."""

    algorithm: QgsProcessingAlgorithm
    parameters: dict[str, Any]
    context: QgsProcessingContext

    def get(self, kind: str, name: str) -> Any:
        """For the `kind` "Bool", this is QGIS's `parameterAsBool`. A question never asked gives None."""
        if self.algorithm.parameterDefinition(name) is None:
            return None
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)

    def text(self, name: str) -> str:
        return (self.get("String", name) or "").strip()

    def output(self, kind: str) -> Path:
        if not (name := self.get(kind, "OUTPUT")):
            raise PluginError("The output has no name. Give it one.")
        return Path(name).absolute()

    def sources(self) -> list[Source]:
        """The input, from the one field in which it was given."""
        chosen = filter(None, [self.get("RasterLayer", "LAYER"), *(self.get("LayerList", "LAYERS") or [])])
        given = [[source_of(layer.source()) for layer in chosen]]
        for name in filter(None, (self.get("File", "FILE"), self.get("File", "FOLDER"))):
            given.append([Source(Path(name).absolute(), None)])
        if not (given := list(filter(None, given))):
            raise PluginError("No input is chosen. Choose one at the top of the dialog.")
        if len(given) > 1:
            raise PluginError("The input is chosen in more than one field. Clear all of them but one.")
        return given[0]

    def request(self, feedback: QgsProcessingFeedback, *, is_series: bool) -> Request:
        sources, typed = self.sources(), self.text("BAND")
        if typed and any(source.variable not in (None, "", typed) for source in sources):
            feedback.pushWarning(
                f"The band {typed} is sought in the whole file, not in the variable that the layer shows."
            )
        files, band = files_and_band(sources, typed)
        dates = Series(self._day("FIRST"), self._day("LAST"), self.get("Enum", "CLEAN") or 0)
        if not is_series and dates != Series():
            raise PluginError("Dates and cleaning are for a series. Clear them, or choose a series.")
        return Request(
            files,
            band,
            cloud_mask=self.get("Bool", "CLOUD_MASK"),
            box=self._box(),
            series=dates if is_series else None,
            effort=EFFORTS[self.get("Enum", "EFFORT")],
            further=self.text("FURTHER"),
        )

    def _day(self, name: str) -> str:
        if not self.parameters.get(name):
            return ""
        question = self.algorithm.parameterDefinition(name)
        day = QgsProcessingParameters.parameterAsDate(question, self.parameters, self.context)
        if not day.isValid():
            raise PluginError(f"{self.parameters[name]} is no date. Write it as 2022-01-31.")
        return day.toString("yyyy-MM-dd")

    def _box(self) -> Box | None:
        if not self.parameters.get("EXTENT"):
            return None
        box, crs = self.get("Extent", "EXTENT"), self.get("ExtentCrs", "EXTENT")
        west, south, east, north = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        if crs.isGeographic():
            # The extent of a map that is zoomed far out reaches beyond the poles.
            west, south, east, north = max(west, -360), max(south, -90), min(east, 360), min(north, 90)
        # Other codes, such as those of the user's own projections, mean nothing outside QGIS.
        wkt = QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED
        return Box(
            (west, south, east, north), crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt(wkt)
        )
