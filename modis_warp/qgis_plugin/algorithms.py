"""The four algorithms: what each asks, and the command that it runs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)
from qgis.PyQt.QtCore import QThread

from . import arguments, display, places, questions
from .algorithm import Algorithm, run_modis_warp
from .errors import PluginError
from .outputs import writing_dates, writing_file
from .questions import Answers

_BANDS_HELP = (
    "For each band that is filled, the result has three: the prediction, its standard error, and a status "
    "(0 observed, 1 filled, 2 left empty, 3 replaced). The truth should lie within two standard errors of "
    "the prediction 19 times in 20."
)


class FillImage(Algorithm):
    NAME, TITLE = "fillimage", "Fill an image"
    HELP = (
        "Fills the gaps in one image from the cells around them. If you have other dates, Fill a series does "
        "much better.",
        _BANDS_HELP,
    )

    def questions(self) -> list[Any]:
        return [
            QgsProcessingParameterRasterLayer("LAYER", "Layer with gaps", optional=True),
            questions.file(),
            *questions.reading(),
            questions.replace(),
            QgsProcessingParameterRasterDestination("OUTPUT", "Filled image"),
        ]

    def work(self, answers: Answers, feedback: QgsProcessingFeedback) -> Path:
        request, replace = answers.request(feedback, is_series=False), answers.get("Bool", "REPLACE")
        name = answers.get("OutputLayer", "OUTPUT")
        output = Path(name).absolute()
        with writing_file(output, (".tif", ".tiff"), replace=replace):
            run_modis_warp(arguments.fill_image(request, output, replace=replace), feedback)
        display.style_when_opened(name, answers.context)
        return output


class FillSeries(Algorithm):
    NAME, TITLE = "fillseries", "Fill a series"
    HELP = (
        "Fills every date with the help of the others. The dates are read from the files or their names.",
        "The result is a folder with a GeoTIFF for each date. To play it, open View > Panels > Temporal "
        "Controller.",
        _BANDS_HELP,
    )
    _to_open: Path | None = None

    def questions(self) -> list[Any]:
        return [
            questions.layers("Layers of dates"),
            questions.folder(),
            *questions.reading(),
            *questions.series(),
            QgsProcessingParameterString(
                "EVERY", "Give regular dates, such as every 10d, dekad or month", optional=True
            ),
            QgsProcessingParameterBoolean("OPEN", "Open the filled dates, ready to play", True),
            QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the filled dates"),
        ]

    def work(self, answers: Answers, feedback: QgsProcessingFeedback) -> Path:
        request, folder = answers.request(feedback, is_series=True), answers.output("FileOutput")
        with writing_dates(folder):
            run_modis_warp(arguments.fill_series(request, folder, every=answers.text("EVERY")), feedback)
        self._to_open = folder if answers.get("Bool", "OPEN") else None
        return folder

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict:
        # Only the main thread may change the project, and a step of a model can end in another.
        in_main_thread = QThread.currentThread() == QgsApplication.instance().thread()
        if self._to_open and context.project() and in_main_thread:
            display.open_series(self._to_open, context.project(), feedback)
        return {}


class CheckFill(Algorithm):
    NAME, TITLE = "checkfill", "Check a fill"
    HELP = (
        "Says how far a fill of your data can be trusted. It hides known cells, fills them, and compares the "
        "fill with what was hidden. So choose the data with gaps, not a filled result.",
        "The verdict is in the log, and with maps in the report. A folder, or layers of several files, are "
        "checked as a series.",
    )

    def questions(self) -> list[Any]:
        return [
            questions.layers("Layers with gaps"),
            questions.file(),
            questions.folder(),
            QgsProcessingParameterBoolean("SERIES", "The one layer or file is a series of dates", False),
            *questions.reading(),
            *questions.series(),
            questions.replace(),
            QgsProcessingParameterFileDestination("OUTPUT", "Report", "HTML files (*.html)"),
        ]

    def work(self, answers: Answers, feedback: QgsProcessingFeedback) -> Path:
        several = len({source.file for source in answers.sources()}) > 1
        is_series = several or bool(answers.text("FOLDER")) or answers.get("Bool", "SERIES")
        request, replace = answers.request(feedback, is_series=is_series), answers.get("Bool", "REPLACE")
        report = answers.output("FileOutput")
        with writing_file(report, (".html", ".htm"), replace=replace):
            run_modis_warp(arguments.check_fill(request, report, replace=replace), feedback)
        return report


class MakeTable(Algorithm):
    NAME, TITLE = "maketable", "Make a table"
    HELP = (
        "Gives a fill's mean over each polygon, or its value at each point, with a standard error. There is "
        "a row for each date, place and band.",
        "A layer gives its own dates only. For a whole series, choose its folder.",
    )

    def questions(self) -> list[Any]:
        kinds = QgsProcessing.SourceType
        periods = [words for words, _ in arguments.PERIODS]
        return [
            QgsProcessingParameterRasterLayer("LAYER", "Filled layer", optional=True),
            questions.folder(),
            QgsProcessingParameterFeatureSource(
                "PLACES", "Zones or points", [kinds.TypeVectorPolygon, kinds.TypeVectorPoint]
            ),
            QgsProcessingParameterField("LABEL", "Field that names them", None, "PLACES", optional=True),
            QgsProcessingParameterEnum("PERIOD", "Rows", periods, defaultValue=0),
            questions.replace(),
            QgsProcessingParameterVectorDestination("OUTPUT", "Table", kinds.TypeVector),
        ]

    def work(self, answers: Answers, feedback: QgsProcessingFeedback) -> Path:
        (filled,), features = answers.sources(), answers.get("Source", "PLACES")
        if features is None:
            raise PluginError("The zones or points cannot be read. Choose a vector layer.")
        output, replace = answers.output("OutputLayer"), answers.get("Bool", "REPLACE")
        # modis-warp sees only a copy of the places, and so cannot protect their own file.
        if places.are_in(output, answers.get("VectorLayer", "PLACES")):
            raise PluginError(f"{output} is an input too, and is never replaced. Choose another output.")
        with (
            writing_file(output, (".csv",), replace=replace),
            places.exported(features, answers.context) as copy,
        ):
            command = arguments.make_table(
                filled.file,
                copy,
                output,
                points=places.are_points(features),
                label=answers.text("LABEL"),
                period=answers.get("Enum", "PERIOD"),
                replace=replace,
            )
            run_modis_warp(command, feedback)
        return output
