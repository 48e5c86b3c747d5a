"""Finds stages by name."""

from receiver.plugins import Registry

BUILT_IN = {
    "clean": "receiver.stages.clean.stage:Clean",
    "scan": "receiver.stages.scan:Scan",
    "dc": "receiver.stages.dc:RemoveDc",
    "shift": "receiver.stages.shift:Shift",
    "antennas": "receiver.stages.antennas:PickAntennas",
    "bandpass": "receiver.stages.bandpass:BandPass",
    "resample": "receiver.stages.resample:Resample",
}
STAGES = Registry("stage", "receiver.stages.base:Stage", BUILT_IN)
