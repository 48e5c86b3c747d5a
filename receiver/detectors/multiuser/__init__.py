"""`multiuser`: track every known user's channel and decide all their symbols together."""

from receiver.detectors.multiuser.detector import Multiuser

__all__ = ["Multiuser"]
