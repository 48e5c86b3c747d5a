"""Checks an output file before a long run, not after it."""

import argparse
import os
from pathlib import Path


def writable_path(text: str) -> Path:
    path = Path(text)
    if path.is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a folder")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise argparse.ArgumentTypeError(
            f"cannot write {text}: its folder is missing, or permission is denied"
        )
    return path
