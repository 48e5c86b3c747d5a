"""Starts Qt, or says in one line why it cannot start and how to mend that."""

import ctypes
import importlib
import importlib.util
import os
import re
import sys
from pathlib import Path
from typing import Any

from apps.command import FAILED
from apps.live.window import why_no_display
from receiver.errors import RunError
from receiver.files.text import printable

APT_PACKAGES = (
    "libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libx11-xcb1 libxkbcommon-x11-0 libxcb-icccm4 "
    "libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xfixes0 "
    "libxcb-xinerama0 libxcb-cursor0 libegl1 fonts-dejavu-core"
)
_INSTALL = f"On Debian or Ubuntu: sudo apt-get install {APT_PACKAGES}"
_BINDINGS = {"pyqt5": "PyQt5", "pyside6": "PySide6"}


def start_qt() -> Any:
    """The QApplication. Qt aborts if it has no platform, so in that case this ends the process itself."""
    if reason := why_no_display():
        raise RunError(reason)
    binding = choose_binding()
    os.environ.update(PYQTGRAPH_QT_LIB=binding, QT_API=binding.lower())
    try:
        # QtPy would hide the reason why a binding does not load.
        importlib.import_module(f"{binding}.QtWidgets")
        from qtpy import QtCore, QtWidgets
    except ImportError as error:
        raise RunError(explain_import(error)) from None
    said: list[str] = []

    def listen(kind: Any, _: Any, text: str | None) -> None:
        said.append(text or "")
        if kind == QtCore.QtMsgType.QtFatalMsg:
            plugins = QtCore.QLibraryInfo.path(QtCore.QLibraryInfo.LibraryPath.PluginsPath)  # type: ignore
            print(f"error: {printable(_explain_platform(said, Path(plugins)))}", file=sys.stderr, flush=True)
            os._exit(FAILED)

    QtCore.qInstallMessageHandler(listen)
    if binding == "PyQt5":  # Qt 6 always does both.
        QtWidgets.QApplication.setAttribute(QtCore.Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
        QtWidgets.QApplication.setAttribute(QtCore.Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
    application = QtWidgets.QApplication(["stap-rx"])
    QtCore.qInstallMessageHandler(None)
    return application


def choose_binding() -> str:
    """The one that QT_API names if it is installed, and otherwise the first that is."""
    installed = [name for name in _BINDINGS.values() if importlib.util.find_spec(name)]
    asked = _BINDINGS.get(os.environ.get("QT_API", "").lower())
    return asked if asked in installed else (installed or ["PyQt5"])[0]


def explain_import(error: ImportError) -> str:
    if library := _missing_library(str(error)):
        return f"Qt needs the system library {library}, which is missing. {_INSTALL}"
    return (
        f"Qt cannot be imported ({printable(error)}). Install it: pip install PyQt5!=5.15.12 QtPy. "
        "On a Raspberry Pi, put PySide6-Essentials in place of PyQt5."
    )


def _explain_platform(said: list[str], plugins: Path) -> str:
    text = " ".join(said)
    if "could not connect to display" in text:
        return (
            f"Qt cannot connect to the display {os.environ.get('DISPLAY', '')}. "
            "Run this on a desktop or over `ssh -X`, or pass --headless."
        )
    if absent := re.search(r'Could not find the Qt platform plugin "([^"]*)"', text):
        return (
            f"Qt has no platform plugin named {absent[1]}. "
            "Unset QT_QPA_PLATFORM and QT_QPA_PLATFORM_PLUGIN_PATH, or reinstall the Qt binding."
        )
    # Qt does not say which library a plugin lacks, but the loader does.
    try:
        ctypes.CDLL(str(plugins / "platforms" / "libqxcb.so"))
    except OSError as error:
        if library := _missing_library(str(error)):
            return f"Qt's X11 plugin needs the system library {library}, which does not load. {_INSTALL}"
    return f"Qt cannot load its platform plugin ({said[0].splitlines()[0]}). {_INSTALL}"


def _missing_library(complaint: str) -> str | None:
    found = re.search(r"(lib[\w.+-]*\.so[\d.]*): (?!undefined symbol)", complaint)
    return found[1] if found else None
