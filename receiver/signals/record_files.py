"""Files that a signal makes from its records, in formats that other programs read."""

from typing import NamedTuple


class RecordFormat(NamedTuple):
    """The file's name is the one given, plus `suffix`. It holds the records of one `kind`.

    `writer` is the "module:function" that takes a record and whether it is the first, and returns its text.
    With `overwrites`, each text replaces the last, and is as long. `needs` explains an empty file.
    """

    suffix: str
    kind: str
    writer: str
    needs: str
    overwrites: bool = False
