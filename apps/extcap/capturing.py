"""Runs the receiver into Wireshark's pipe until either side ends."""

import signal
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from typing import IO

from apps.command import FAILED
from apps.extcap.interfaces import Commands

_RADIO_EXIT_SECONDS = 0.5


def capture(commands: Commands, pipe: IO[bytes]) -> tuple[int, list[str]]:
    """The exit status, and the warnings and errors. Wireshark shows those in a dialog, so no summary."""
    stops: list[int] = []
    with ExitStack() as stack:
        said, radio_said = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))
        radio = None
        if commands.radio:
            radio = subprocess.Popen(commands.radio, stdout=subprocess.PIPE, stderr=radio_said)
            stack.callback(_end, radio)
        samples = radio.stdout if radio else None
        receiver = subprocess.Popen(
            commands.receiver, stdin=samples or subprocess.DEVNULL, stdout=pipe, stderr=said
        )
        if samples:
            samples.close()

        def stop(number: int, _: object) -> None:
            stops.append(number)
            receiver.terminate()

        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, stop))
        status, lines = receiver.wait(), _lines(said)
        warnings = [line for line in lines if line.startswith("warning:")]
        if stops or any(line.endswith("closed the pipe") for line in lines):
            return 0, warnings
        # A radio fails too if the receiver refuses its flags, but then the receiver has more to say.
        ran_dry = not status or any(line.endswith("is empty") for line in lines)
        if radio and commands.radio and ran_dry and _end(radio) > 0:
            return FAILED, [
                *warnings,
                f"error: {commands.radio[0]} failed: {' '.join(_lines(radio_said)[-2:])}",
            ]
    errors = [line for line in lines if line.startswith("error:")]
    return status, warnings + (errors or lines[-5:]) * bool(status)


def _lines(file: IO[bytes]) -> list[str]:
    file.seek(0)
    return [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]


def _end(radio: subprocess.Popen[bytes]) -> int:
    """Its exit status, which is negative if it had to be ended."""
    for stop in (radio.terminate, radio.kill):
        with suppress(subprocess.TimeoutExpired):
            return radio.wait(_RADIO_EXIT_SECONDS)
        stop()
    return radio.wait()
