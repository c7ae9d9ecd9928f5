"""Open results in QGIS: an image in its style, and a series as layers that the Temporal Controller plays."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsColorRampShader,
    QgsDateTimeRange,
    QgsInterval,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QDateTime, Qt
from qgis.utils import iface

from .outputs import dates_in, shared_range

_SECONDS_A_DAY = 86_400


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Processing opens a result without the style that lies beside it."""

    def postProcessLayer(self, layer: QgsRasterLayer, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()
        layer.triggerRepaint()


# QGIS does not keep the Python half of a post-processor alive.
_STYLERS: list[_Styler] = []


def style_when_opened(path: str, context: QgsProcessingContext) -> None:
    """If Processing is going to open the GeoTIFF at `path`, have it drawn in its own style."""
    if context.willLoadLayerOnCompletion(path):
        _STYLERS.append(_Styler())
        context.layerToLoadOnCompletionDetails(path).setPostProcessor(_STYLERS[-1])


def open_series(folder: Path, project: QgsProject, feedback: QgsProcessingFeedback) -> None:
    """Add a group with a layer for each date. QGIS 3.22 cannot play the bands of one file."""
    layers = [QgsRasterLayer(str(path), date) for date, path in dates_in(folder).items()]
    _share_colours(layers)
    # Processing names a temporary folder after its question.
    group = project.layerTreeRoot().insertGroup(
        0, "Filled series" if folder.name == "OUTPUT" else folder.name
    )
    for layer in project.addMapLayers(layers, False):
        group.addLayer(layer).setExpanded(layer is layers[0])
    starts = [_start_of(layer.name()) for layer in layers]
    if not all(start.isValid() for start in starts):
        feedback.pushWarning("QGIS's calendar lacks some of these dates, so the series cannot be played.")
        return
    steps = [start.secsTo(following) for start, following in zip(starts, starts[1:])] or [_SECONDS_A_DAY]
    for layer, start, step in zip(layers, starts, [*steps, steps[-1]]):
        # A frame of QGIS 3.22 includes both its ends. A second's margin keeps the neighbours out of it.
        span = QgsDateTimeRange(start.addSecs(1), start.addSecs(step - 1))
        layer.temporalProperties().setFixedTemporalRange(span)
        layer.temporalProperties().setIsActive(True)
    whole = QgsDateTimeRange(starts[0], starts[-1].addSecs(steps[-1] - 1))
    # The controller starts from this when the project is opened again.
    project.timeSettings().setTemporalRange(whole)
    if iface is not None:
        _set_controller(whole, min(steps))


def _start_of(date: str) -> QDateTime:
    day, _, clock = date.partition("T")
    clock = clock or "000000"
    # The Temporal Controller counts in UTC, as satellites do.
    return QDateTime.fromString(f"{day}T{clock[:2]}:{clock[2:4]}:{clock[4:6]}Z", Qt.DateFormat.ISODate)


def _share_colours(layers: list[QgsRasterLayer]) -> None:
    """Each date's style spans its own values, but in a film a colour must keep its meaning."""
    renderers = [layer.renderer() for layer in layers]
    renderers = [each for each in renderers if isinstance(each, QgsSingleBandPseudoColorRenderer)]
    low, high = shared_range([(each.classificationMin(), each.classificationMax()) for each in renderers])
    for renderer in renderers:
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        shader = renderer.shader().rasterShaderFunction()
        colours = [item.color for item in shader.colorRampItemList()]
        values = [low + (high - low) * at / (len(colours) - 1) for at in range(len(colours))]
        items = [
            QgsColorRampShader.ColorRampItem(v, colour, f"{v:.4g}") for v, colour in zip(values, colours)
        ]
        shader.setColorRampItemList(items)


def _set_controller(span: QgsDateTimeRange, seconds: int) -> None:
    """A frame as short as the shortest step shows every date."""
    controller = iface.mapCanvas().temporalController()
    controller.setTemporalExtents(span)
    days, rest = divmod(seconds, _SECONDS_A_DAY)
    in_days = QgsInterval(days, QgsUnitTypes.TemporalUnit.TemporalDays)
    controller.setFrameDuration(QgsInterval(seconds) if rest else in_days)
    controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
    controller.rewindToStart()
