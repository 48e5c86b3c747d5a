"""The UMTS (W-CDMA FDD) downlink: every cell's pilot and broadcast channel."""
