"""Import paths of earlier releases. Each gives the very module that took its place."""

import sys
from collections.abc import Sequence
from importlib import import_module, util
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# A package's row covers the modules in it.
MOVED = {
    "blocks.commands": "blocks.control.commands",
    "blocks.config": "receiver.chain.config",
    "blocks.feeds": "receiver.chain.feeds",
    "blocks.lane": "receiver.chain.lane",
    "blocks.outputs": "receiver.chain.outputs",
    "blocks.pacing": "blocks.runtime.pacing",
    "blocks.run": "blocks.control.run",
    "blocks.scoreboard": "receiver.chain.scoreboard",
    "blocks.supervisor": "blocks.control.supervisor",
    "blocks.warm_up": "blocks.detector.warm_up",
    "receiver.compiled": "receiver.kernels.compiling",
    "receiver.detectors.base": "receiver.detectors.core.base",
    "receiver.detectors.factor": "receiver.detectors.solvers.factor",
    "receiver.detectors.guard": "receiver.detectors.core.guard",
    "receiver.detectors.handover": "receiver.detectors.core.handover",
    "receiver.detectors.inputs": "receiver.detectors.core.inputs",
    "receiver.detectors.jio_rls_kernel": "receiver.detectors.jio_rls.kernel",
    "receiver.detectors.level": "receiver.detectors.core.level",
    "receiver.detectors.mmse": "receiver.signals.cdma.bounds.mmse",
    "receiver.detectors.mmse_eigen": "receiver.signals.cdma.bounds.mmse_eigen",
    "receiver.detectors.plugins": "receiver.plugins",
    "receiver.detectors.ranked": "receiver.detectors.core.ranked",
    "receiver.detectors.registry": "receiver.detectors.core.registry",
    "receiver.detectors.settings": "receiver.detectors.core.settings",
    "receiver.detectors.single_user": "receiver.signals.cdma.bounds.single_user",
    "receiver.detectors.split_complex": "receiver.kernels.split_complex",
    "receiver.detectors.stepwise": "receiver.detectors.core.stepwise",
    "receiver.emulator.bursts": "receiver.signals.cdma.emulator.bursts",
    "receiver.emulator.channel": "receiver.signals.cdma.emulator.channel",
    "receiver.emulator.impairment_settings": "receiver.signals.cdma.emulator.impairment_settings",
    "receiver.emulator.impairments": "receiver.signals.cdma.emulator.impairments",
    "receiver.emulator.presets": "receiver.signals.cdma.emulator.presets",
    "receiver.emulator.scenario": "receiver.signals.cdma.emulator.scenario",
    "receiver.emulator.synthesis": "receiver.signals.cdma.emulator.synthesis",
    "receiver.emulator.traffic": "receiver.signals.cdma.emulator.traffic",
    "receiver.emulator.trial": "receiver.studies.trial",
    "receiver.emulator.uplink": "receiver.signals.cdma.emulator.uplink",
    "receiver.emulator.wiener": "receiver.signals.cdma.emulator.wiener",
    "receiver.frontend": "receiver.signals",
    "receiver.frontend.aligned": "receiver.signals.cdma.aligned",
    "receiver.frontend.base": "receiver.signals.front_end",
    "receiver.frontend.jammer": "receiver.emulator.jammer",
    "receiver.frontend.sync": "receiver.signals.cdma.sync",
    "receiver.gps": "receiver.signals.gps",
    "receiver.kernels.polyphase": "receiver.dsp.polyphase",
    "receiver.linalg": "receiver.kernels.linalg",
    "receiver.link.link_arrays": "receiver.signals.cdma.link_arrays",
    "receiver.link.link_file": "receiver.signals.cdma.link_file",
    "receiver.recordings.hdf5": "receiver.recordings.formats.hdf5",
    "receiver.recordings.kraken": "receiver.recordings.formats.kraken",
    "receiver.recordings.matlab": "receiver.recordings.formats.matlab",
    "receiver.recordings.matlab5": "receiver.recordings.formats.matlab5",
    "receiver.recordings.matrices": "receiver.recordings.formats.matrices",
    "receiver.recordings.npy": "receiver.recordings.formats.npy",
    "receiver.recordings.raw": "receiver.recordings.formats.raw",
    "receiver.recordings.sigmf": "receiver.recordings.formats.sigmf",
    "receiver.recordings.stored_array": "receiver.recordings.formats.stored_array",
    "receiver.recordings.tart": "receiver.recordings.formats.tart",
    "receiver.recordings.wav": "receiver.recordings.formats.wav",
    "receiver.resampling": "receiver.dsp.resampling",
    "receiver.self_contained": "receiver.kernels.self_contained",
    "receiver.signals.cdma.emulation": "receiver.signals.cdma.emulator.emulation",
    "receiver.simd": "receiver.kernels.simd",
    "receiver.stages.clean.antennas": "receiver.array.health",
    "receiver.tables": "receiver.files.tables",
    "receiver.textfiles": "receiver.files.text",
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        new_name = _new_name(name)
        return ModuleSpec(name, self) if new_name and util.find_spec(new_name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_new_name(module.__name__))


def _new_name(name: str) -> str:
    old = max((old for old in MOVED if f"{name}.".startswith(f"{old}.")), key=len, default=None)
    return MOVED[old] + name.removeprefix(old) if old else ""
