"""Puts a script that starts this very Python where Wireshark looks for capture programs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from receiver.errors import InputError

_MARK = "apps.extcap"
_ROOT = Path(__file__).resolve().parents[2]


def personal_folder() -> Path:
    """As tshark names it. Before version 4.2 it lies in the personal configuration, and is not listed."""
    if tshark := shutil.which("tshark"):
        listed = subprocess.run([tshark, "-G", "folders"], capture_output=True, text=True, check=False).stdout
        for label, below in (("Personal Extcap path", ""), ("Personal configuration", "extcap")):
            if found := re.search(rf"(?m)^{label}:\s*(.+)$", listed):
                return Path(found[1].strip(), below)
    if sys.platform == "win32":
        return Path(os.environ["APPDATA"], "Wireshark", "extcap")
    return Path.home() / ".local/lib/wireshark/extcap"


def install(folder: Path) -> Path:
    script = _script_in(folder)
    if sys.platform == "win32":
        text = f'@echo off\nset "PYTHONPATH={_ROOT}"\n"{sys.executable}" -P -m {_MARK} %*\n'
    else:
        python = f"PYTHONPATH={shlex.quote(str(_ROOT))} PYTHONSAFEPATH=1 exec {shlex.quote(sys.executable)}"
        text = f'#!/bin/sh\n{python} -m {_MARK} "$@"\n'
    folder.mkdir(parents=True, exist_ok=True)
    script.write_text(text, encoding="utf-8")
    script.chmod(0o755)
    return script


def uninstall(folder: Path) -> Path:
    script = _script_in(folder)
    if not script.exists():
        raise InputError(f"there is no {script}")
    script.unlink()
    return script


def _script_in(folder: Path) -> Path:
    script = folder / ("stap-rx.bat" if sys.platform == "win32" else "stap-rx")
    if script.exists() and f"-m {_MARK} ".encode() not in script.read_bytes():
        raise InputError(f"{script} is another program, and is left as it is")
    return script
