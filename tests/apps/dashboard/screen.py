"""A virtual screen, and what is on it."""

import shutil
import subprocess
from contextlib import contextmanager

from tests.conftest import require
from tests.processes import environment


@contextmanager
def virtual_screen():
    """Yields the value for DISPLAY."""
    require(shutil.which("Xvfb") and shutil.which("xdotool"), "Xvfb with xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            number = server.stdout.readline().strip()
            require(number, "a working Xvfb")
            yield f":{number}"
        finally:
            server.terminate()


def xdotool(display, *words):
    """What it prints."""
    command = ["xdotool", *map(str, words)]
    return subprocess.run(command, env=environment(DISPLAY=display), capture_output=True, text=True).stdout
