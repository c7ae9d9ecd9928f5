"""What the four algorithms share."""

from __future__ import annotations

import os
import shlex
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)

from . import process
from .errors import PluginError
from .program import environment_for, find_program
from .questions import Answers

PROGRAM_SETTING = "MODIS_WARP_PROGRAM"
_FLAGS_HELP = (
    "Messages name options as the command line does. --band is Band, --bbox is Extent, and any option "
    "without a field can be typed into Further options, under Advanced Parameters."
)


class Algorithm(QgsProcessingAlgorithm):
    """A subclass gives the three texts, its `questions`, and its `work`."""

    NAME: str  # Scripts and saved models use it, as they do the names of the questions, so none may change.
    TITLE: str
    HELP: tuple[str, ...]  # paragraphs

    def questions(self) -> list[Any]:
        """The fields of the dialog."""
        raise NotImplementedError

    def work(self, answers: Answers, feedback: QgsProcessingFeedback) -> Path:
        """Make the output, and return it."""
        raise NotImplementedError

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def shortHelpString(self) -> str:
        has_flags = self.parameterDefinition("FURTHER") is not None
        return "\n".join([*self.HELP, _FLAGS_HELP] if has_flags else self.HELP)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        for question in self.questions():
            self.addParameter(question)

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, str]:
        try:
            return {"OUTPUT": str(self.work(Answers(self, parameters, context), feedback))}
        except (PluginError, OSError) as error:
            message = str(error)
        # QGIS would show the whole chain of an exception that is raised while another is handled.
        raise QgsProcessingException(message)


def run_modis_warp(arguments: list[str], feedback: QgsProcessingFeedback) -> None:
    """Run the program, and put its command in the log, from where it can be copied to a terminal."""
    program = find_program(ProcessingConfig.getSetting(PROGRAM_SETTING) or "", os.environ, Path.home())
    feedback.pushCommandInfo(shlex.join([str(program), *arguments]))
    process.run([str(program)], arguments, environment_for(program, os.environ), feedback)
