"""Hand a vector layer to modis-warp as QGIS shows it: filtered, selected, edited, or only in memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .errors import PluginError


def are_points(places: QgsProcessingFeatureSource) -> bool:
    """Tell points from zones."""
    return QgsWkbTypes.geometryType(places.wkbType()) == QgsWkbTypes.GeometryType.PointGeometry


def are_in(path: Path, layer: QgsVectorLayer | None) -> bool:
    """Say whether a layer is read from the file at `path`."""
    if layer is None or not path.exists():
        return False
    file = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
    return bool(file) and Path(file).exists() and path.samefile(file)


@contextmanager
def exported(places: QgsProcessingFeatureSource, context: QgsProcessingContext) -> Iterator[Path]:
    """Yield a temporary GeoPackage of the `places`."""
    layer = places.materialize(QgsFeatureRequest())
    if not layer.featureCount():
        raise PluginError(f"{places.sourceName()} has no features. Check its filter and its selection.")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    # A field named fid would otherwise become the key, which must be unique and can name no place.
    options.layerOptions = ["FID=modis_warp_row"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "places.gpkg")
        error, cause, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(
            layer, str(path), context.transformContext(), options
        )
        if error != QgsVectorFileWriter.WriterError.NoError:
            raise PluginError(
                f"{places.sourceName()} could not be copied: {cause}. Export it, and choose that file."
            )
        yield path
