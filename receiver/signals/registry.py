"""Finds signals by name."""

from receiver.plugins import Registry

BUILT_IN = {
    "cdma": "receiver.signals.cdma.signal:Cdma",
    "gps-l1ca": "receiver.signals.gps.signal:GpsL1ca",
    "ieee802154": "receiver.signals.ieee802154.signal:Ieee802154",
    "umts": "receiver.signals.umts.signal:Umts",
    "none": "receiver.signals.none.signal:Unnamed",
}
DEFAULT = "cdma"
SIGNALS = Registry("signal", "receiver.signals.base:Signal", BUILT_IN)
