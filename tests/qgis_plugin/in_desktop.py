"""Run inside QGIS by test_in_qgis.py: install the zip, use the dialogs, and write down what was seen.

Its working folder holds the inputs, and gets seen.json and the screenshots.
"""

import json
import os
import time
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate, QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QProgressBar, QTextEdit, QToolBar
from qgis.utils import iface

HERE = Path(os.environ["PLUGIN_TRIAL"])
project, canvas, window = QgsProject.instance(), iface.mapCanvas(), iface.mainWindow()


def wait_until(condition):
    deadline = time.monotonic() + 600
    while True:
        loop = QEventLoop()
        QTimer.singleShot(100, loop.quit)
        loop.exec()
        if condition():
            return
        assert time.monotonic() < deadline, "gave up waiting"


def use_dialog(name, answers, cancel_when=None):
    """Press Run, and return the log as a person reads it, and the values that the bar took."""
    dialog = processing.createAlgorithmDialog(f"modiswarp:{name}", answers)
    dialog.resize(820, 740)
    dialog.show()
    wait_until(dialog.isVisible)
    dialog.grab().save(str(HERE / f"{name}.png"))
    bar = []
    dialog.findChild(QProgressBar, "progressBar").valueChanged.connect(bar.append)
    dialog.runButton().click()
    if cancel_when:
        wait_until(cancel_when)
        dialog.cancelButton().click()
    wait_until(dialog.runButton().isEnabled)
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    dialog.grab().save(str(HERE / f"{name}_log.png"))
    dialog.close()
    return {"log": log, "bar": bar}


def style_of(layer):
    renderer = layer.renderer()
    items = renderer.shader().rasterShaderFunction().colorRampItemList()
    return [renderer.type(), renderer.band(), items[0].value, items[-1].value]


def frames(numbers):
    """For each frame, the layers that are in it, and the colour in the middle of the map."""
    seen = []
    for number in numbers:
        canvas.temporalController().setCurrentFrameNumber(number)
        canvas.refresh()
        wait_until(lambda: not canvas.isDrawing())
        now, image = canvas.temporalRange(), canvas.grab().toImage()
        names = [x.name() for x in canvas.layers() if x.temporalProperties().isVisibleInTemporalRange(now)]
        seen.append([names, image.pixelColor(image.rect().center()).name()])
        window.grab().save(str(HERE / f"frame_{number}.png"))
    return seen


def image():
    layer = project.addMapLayer(QgsRasterLayer(f'NETCDF:"{HERE / "two é.nc"}":second', "second"))
    seen = use_dialog("fillimage", {"LAYER": layer.id(), "EFFORT": 0})
    (filled,) = (each for each in project.mapLayers().values() if each is not layer)
    return seen | {"style": style_of(filled), "file": filled.source()}


def series():
    seen = use_dialog("fillseries", {"FOLDER": "days", "EFFORT": 0, "OUTPUT": str(HERE / "simulated")})
    for part in (*window.findChildren(QDockWidget), *window.findChildren(QToolBar)):
        part.setVisible(part.objectName() in ("Layers", "Temporal Controller"))
    iface.messageBar().clearWidgets()
    window.resize(1200, 620)
    wait_until(window.isVisible)
    canvas.zoomToFullExtent()
    seen |= {"styles": [style_of(layer) for layer in project.mapLayers().values()], "frames": frames([2, 8])}
    played = []
    canvas.temporalController().rewindToStart()
    canvas.temporalRangeChanged.connect(lambda: played.append(canvas.temporalRange().begin().date().day()))
    canvas.temporalController().setFramesPerSecond(5)
    canvas.temporalController().playForward()
    wait_until(lambda: len(played) >= 3)
    canvas.temporalController().pause()
    seen["played"] = played[:3]
    project.write(str(HERE / "saved.qgz"))
    mode = canvas.temporalController().navigationMode()
    project.read(str(HERE / "saved.qgz"))
    canvas.temporalController().setNavigationMode(mode)
    return seen | {"reopened": frames([5])}


def table():
    zones = QgsVectorLayer("CurvePolygon?crs=EPSG:32630&field=fid:string", "zones", "memory")
    for name, x in (("west", 410_000), ("middle", 430_000), ("east", 450_000)):
        feature = QgsFeature(zones.fields())
        feature.setAttributes([name])
        ring = f"{x} 4480000, {x + 8000} 4480000, {x} 4480000"
        feature.setGeometry(QgsGeometry.fromWkt(f"CurvePolygon(CircularString({ring}))"))
        zones.dataProvider().addFeature(feature)
    project.addMapLayer(zones).setSubsetString("fid != 'middle'")
    answers = {"FOLDER": str(HERE / "simulated"), "PLACES": zones.id(), "LABEL": "fid"}
    seen = use_dialog("maketable", answers | {"OUTPUT": str(HERE / "filtered.csv")})
    zones.selectByExpression("fid = 'east'")
    answers["PLACES"] = QgsProcessingFeatureSourceDefinition(zones.id(), True)
    processing.run("modiswarp:maketable", answers | {"OUTPUT": str(HERE / "selected.csv")})
    return seen | {
        "rows": [each.featureCount() for each in project.mapLayers().values() if each is not zones]
    }


def check():
    layers = [project.addMapLayer(QgsRasterLayer(str(path), path.stem)) for path in HERE.glob("days/*.tif")]
    answers = {"LAYERS": [layer.id() for layer in layers], "FIRST": QDate(2021, 7, 2), "EFFORT": 0}
    answers |= {"EXTENT": "-460000,-410000,4910000,4950000 [EPSG:3857]", "OUTPUT": str(HERE / "dialog.html")}
    return use_dialog("checkfill", answers)


def markup():
    answers = {"FILE": str(HERE / "<b>whole&amp;.tif")}
    failure = use_dialog("fillimage", answers | {"BAND": "-<i>x</i>"})
    return {"warning": use_dialog("fillimage", answers)["log"], "error": failure["log"]}


def cancel():
    (folder := HERE / "cancelled").mkdir()
    answers = {"FILE": str(HERE / "large.tif"), "FURTHER": "--tile-size 64 --samples 1000"}
    return use_dialog("fillimage", answers | {"OUTPUT": str(folder / "a.tif")}, lambda: any(folder.iterdir()))


def wrong_setting():
    ProcessingConfig.setSettingValue("MODIS_WARP_PROGRAM", str(HERE / "large.tif"))
    try:
        return use_dialog("checkfill", {"FOLDER": str(HERE / "days")})
    finally:
        ProcessingConfig.setSettingValue("MODIS_WARP_PROGRAM", "")


def no_program():
    (program := HERE / ".local/bin/modis-warp").chmod(0o644)
    try:
        return use_dialog("fillimage", {"FILE": str(HERE / "large.tif")})
    finally:
        program.chmod(0o755)


def main():
    seen = {}
    try:
        pyplugin_installer.instance().installFromZipFile(str(next(HERE.glob("*.zip"))))
        for step in (series, image, table, check, markup, cancel, wrong_setting, no_program):
            project.clear()
            seen[step.__name__] = step()
    except Exception:
        seen["failure"] = traceback.format_exc()
    (HERE / "seen.json").write_text(json.dumps(seen, indent=1))
    project.clear()
    iface.actionExit().trigger()


QTimer.singleShot(0, main)
