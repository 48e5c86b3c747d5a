"""Starts the dashboard's process, and explains when it cannot open."""

import os
import subprocess
import sys
import tempfile

from blocks.runtime.process import child_environment


def why_no_display() -> str | None:
    needs_server = sys.platform not in ("win32", "darwin") and not os.environ.get("QT_QPA_PLATFORM")
    if needs_server and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return (
            "There is no display (DISPLAY is not set), so the dashboard cannot open. "
            "Run this on a desktop or over `ssh -X`, or pass --headless."
        )
    return None


class Window:
    """The dashboard exits with status 0 only when its user closes it."""

    def __init__(self, control: str) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        command = ["-P", "-m", "apps.dashboard", "--control", control, "--parent", str(os.getpid())]
        self.process = subprocess.Popen(
            [sys.executable, *command],
            stdin=subprocess.DEVNULL,
            stderr=self._errors,
            env=child_environment(),
            # Away from Ctrl-C, but in our session, where its low priority counts.
            process_group=0,
        )

    def failure(self) -> str:
        """Why the process has ended, for one that did not end by being closed."""
        self._errors.seek(0)
        lines = self._errors.read()[-4000:].decode(errors="replace").strip().splitlines()
        explained = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
        if explained:
            return f"The dashboard cannot open: {explained[-1]}"
        cause = lines[-1] if lines and self.process.returncode > 0 else f"status {self.process.returncode}"
        return f"The dashboard has ended ({cause}). `stap-rx dashboard` attaches a new one."

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._errors.close()
