"""What every command shares: its parser's style, and how errors become exit statuses."""

import argparse
import difflib
import functools
import io
import os
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from receiver import __version__
from receiver.errors import InputError, RunError
from receiver.files.claims import holding_claims

Main = Callable[[list[str] | None], int]

BAD_INPUT = 2
FAILED = 1
INTERRUPTED = 130
VERSION, VERSION_FLAGS = f"stap-receiver {__version__}", ("-V", "--version")
# How like a real flag a mistyped one must be, from 0 to 1, to have it suggested.
_ALIKE = 0.75


class Parser(argparse.ArgumentParser):
    """With `is_setting`, it reads `--users 12` as `--set users=12`. `advice` follows an unknown flag."""

    is_setting: Callable[[str], bool] | None = None
    advice = ""
    takes_bare_words = False

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = list(sys.argv[1:] if args is None else args)
        arguments, unknown = self.parse_known_args(self._respelled(words), namespace)
        # argparse takes only the first run of bare words.
        if self.takes_bare_words and unknown and not any(word.startswith("-") for word in unknown):
            arguments, unknown = self.parse_known_args(unknown, arguments)
        if unknown:
            flags = [word.partition("=")[0] for word in unknown if word.startswith("-")]
            nearest = difflib.get_close_matches("".join(flags[:1]), self._option_string_actions, 1, _ALIKE)
            hint = f"; did you mean {nearest[0]}?" if nearest else self.advice if flags else ""
            self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return arguments

    def _respelled(self, words: list[str]) -> list[str]:
        spelled = []
        while words and words[0] != "--":
            word = words.pop(0)
            flag, equals, value = word.partition("=")
            owner, dot, name = flag.removeprefix("--").rpartition(".")
            key = owner + dot + name.replace("-", "_")
            if not flag.startswith("--") or flag in self._option_string_actions:
                spelled.append(word)
            elif flag.replace("_", "-") in self._option_string_actions:
                spelled.append(flag.replace("_", "-") + equals + value)
            elif self.is_setting is None or not self.is_setting(key):
                spelled.append(word)
            elif equals or (words and not words[0].startswith("--")):
                spelled.append(f"--set={key}={value if equals else words.pop(0)}")
            else:
                self.error(f"{flag} needs a value, as in --set {key}=VALUE")
        return spelled + words

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def make_parser(name: str, summary: str, example: str) -> Parser:
    """`example` is one or more whole command lines."""
    lines = "\n".join(f"  {line}" for line in example.splitlines())
    parser = Parser(
        prog=f"stap-rx {name}".strip(),
        description=summary,
        epilog=f"example:\n{lines}",
        formatter_class=functools.partial(argparse.RawDescriptionHelpFormatter, max_help_position=28),
        allow_abbrev=False,
    )
    parser.add_argument(*VERSION_FLAGS, action="version", version=VERSION, help=argparse.SUPPRESS)
    return parser


def command(main: Main) -> Callable[..., int]:
    """Report expected failures as one line, with no traceback, and keep other runs off the outputs."""

    @functools.wraps(main)
    def guarded(argv: list[str] | None = None) -> int:
        # A file's name need not be UTF-8, nor need the terminal be.
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with holding_claims():
                return main(argv)
        except BrokenPipeError:
            # The reader of a pipe has seen enough; keep the exit from flushing into it.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (InputError, RunError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return BAD_INPUT if isinstance(error, InputError) else FAILED
        except KeyboardInterrupt:
            return INTERRUPTED

    return guarded
