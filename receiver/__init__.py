"""Signal processing for a space-time spread-spectrum receiver: arrays in, arrays out."""

from receiver.errors import InputError
from receiver.link.shape import Link

__version__ = "1.0.0"
__all__ = ["InputError", "Link"]
