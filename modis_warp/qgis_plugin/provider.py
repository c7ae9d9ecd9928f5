"""What QGIS loads: the plug-in, and its provider of algorithms."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider

from .algorithm import PROGRAM_SETTING
from .algorithms import CheckFill, FillImage, FillSeries, MakeTable


class Provider(QgsProcessingProvider):
    """The entry modis-warp in the Processing Toolbox."""

    def id(self) -> str:
        return "modiswarp"

    def name(self) -> str:
        return "modis-warp"

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        label = "The program modis-warp (if empty, it is searched for)"
        setting = Setting(self.name(), PROGRAM_SETTING, label, "", valuetype=Setting.FILE)
        ProcessingConfig.addSetting(setting)
        setting.read()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(PROGRAM_SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in (FillImage, FillSeries, CheckFill, MakeTable):
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["csv"]

    def supportedOutputTableExtensions(self) -> list[str]:
        return ["csv"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False


class Plugin:
    """QGIS calls `initGui`, and `qgis_process` calls `initProcessing`."""

    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
