"""Saves a cleaned copy of a recording, by running `stap-rx clean` beside the receiver."""

import subprocess
import sys
import tempfile
from collections.abc import Mapping
from typing import Any

from apps.dashboard.remote import Notice, describe_value
from blocks.runtime.process import child_environment


class CleanedCopy:
    """`facts` are the recording's, and `settings` the stage's. It finishes even if the window closes."""

    def __init__(self, facts: Mapping[str, Any], settings: Mapping[str, Any], out: str) -> None:
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in facts.items() if key != "source"]
        flags += [f"--set={key}={describe_value(value)}" for key, value in settings.items()]
        self.out = out
        self._said = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "apps.clean", f"--out={out}", *flags, "--source", *facts["source"]],
            stdin=subprocess.DEVNULL,
            stdout=self._said,
            stderr=self._said,
            env=child_environment(),
        )

    def outcome(self) -> Notice | None:
        """None while it works. Afterwards, once: what it removed, or why it failed."""
        if self._process.poll() is None:
            return None
        with self._said:
            self._said.seek(0)
            lines = self._said.read().decode(errors="replace").splitlines()
        if self._process.returncode:
            reason = lines[-1].removeprefix("error: ") if lines else f"status {self._process.returncode}"
            return Notice(f"The cleaned copy failed: {reason}", is_fault=True)
        return Notice(f"Saved a cleaned copy. {'; '.join(lines)}")
