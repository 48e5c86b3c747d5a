"""The sidebar. It opens on the few controls that matter, and folds the rest away."""

from functools import partial
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, Qt
from qtpy.QtWidgets import QFrame, QScrollArea

from apps.dashboard.choosing import DetectorChoice, SignalChoice
from apps.dashboard.forms import Fold, Section, SettingsForm, empty
from apps.dashboard.interference import Interference, interferers
from apps.dashboard.remote import Remote
from apps.dashboard.saving import SaveMenu

_WIDTH = 262
_NESTING = 5
_MAIN_SETTINGS = ("rank",)
# How strong the signal is, and how crowded. A scenario that has none of these shows all its settings.
_MAIN_SCENE_SETTINGS = ("ebn0_db", "snr_db", "cn0_dbhz", "users", "doppler", "load")


class Controls(QScrollArea):
    """Every field comes from a setting's declaration, so a plug-in gets controls too."""

    def __init__(self, remote: Remote, saving: SaveMenu) -> None:
        super().__init__()
        self.input, self.detectors = SignalChoice(remote, saving), DetectorChoice(remote)
        self.main, self.scene = SettingsForm(remote), SettingsForm(remote)
        self.switches, self.interference = SettingsForm(remote), Interference(remote)
        self.expert = Fold("Expert settings of the detector", SettingsForm(remote))
        self.more_scene = Fold("More of the scene", SettingsForm(remote))
        self.signal = Fold("Settings of the signal", SettingsForm(remote, fixed_are_grey=True))
        self.stages: dict[str, Fold] = {}
        self._remote = remote
        self._description: object = None
        self._detector, self._scene = (
            Section("Detector", self.detectors, self.main),
            Section("Scene", self.scene),
        )
        self._stages = Section("")
        folds = (self.expert, self.more_scene, self.signal, self._stages)
        self._settings = Section("", self.switches, self._detector, self._scene, self.interference, *folds)
        self._settings.hide()
        for fold in (self.expert, self.more_scene, self.signal):
            fold.opened.connect(partial(self._scroll_to, fold))
        body = Section("", self.input, self._settings)
        body.column.setContentsMargins(2, 0, 4, 0)
        body.column.addStretch()
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(_WIDTH)

    def refresh(self) -> None:
        remote = self._remote
        self.input.refresh()
        self._settings.setEnabled(remote.takes_changes and bool(remote.description))
        if not remote.description:
            return
        if self._description is not remote.description:
            self._declare(remote.description)
        self.detectors.refresh()
        status, watch = remote.status, remote.watch
        for form in (self.main, self.expert.form):
            form.display(status["settings"], {"rank": status["rank"]})
        for form in (self.switches, self.signal.form):
            form.display(watch["signal_settings"], status)
        for name, fold in self.stages.items():
            fold.form.display(watch["stages"][name]["settings"] or {})
        scene = dict(watch["source_settings"])
        # A jammer that moves, or whose angle was drawn, is not where its setting says.
        angles = {f"{jammer.name}_angle": round(jammer.angle) for jammer in remote.jammers}
        scene |= {key: angle for key, angle in angles.items() if scene.get(key.replace("_angle", "_sweep"))}
        for form in (self.scene, self.more_scene.form):
            form.display(scene)
        self.interference.display(scene, angles)

    def _scroll_to(self, fold: Fold) -> None:
        """It may have opened below the window's edge. Each nested layout takes a turn to settle."""
        for _ in range(_NESTING):
            QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self.ensureWidgetVisible(fold, 0, 0)

    def _declare(self, description: dict[str, Any]) -> None:
        self._description, remote = description, self._remote
        # A detector's fixed settings can change too: a warmed twin takes over.
        own, refused = description["detector_declarations"], description["refused_rules"]
        self.main.declare([entry for entry in own if entry["name"] in _MAIN_SETTINGS])
        self.expert.form.declare([entry for entry in own if entry["name"] not in _MAIN_SETTINGS], refused)
        signal = description["signal_declarations"]
        switches = [entry for entry in signal if entry["live"] and entry["number"] == "bool"]
        self.switches.declare(switches)
        self.switches.setVisible(bool(switches))
        self.signal.form.declare([entry for entry in signal if entry not in switches])
        self._declare_scene([entry for entry in description["source_declarations"] if entry["live"]])
        if list(self.stages) != list(remote.watch["stages"]):
            empty(self._stages.column)
            self.stages = {
                name: Fold(f"Settings of the stage {name}", SettingsForm(remote, f"{name}.", True))
                for name in remote.watch["stages"]
            }
            for fold in self.stages.values():
                self._stages.column.addWidget(fold)
                fold.opened.connect(partial(self._scroll_to, fold))
        for name, fold in self.stages.items():
            fold.form.declare(description[f"{name}.declarations"])
        for fold in (self.more_scene, self.signal, *self.stages.values()):
            fold.setVisible(bool(fold.form.fields))
        self._detector.setVisible(remote.detects)
        self.expert.setVisible(remote.detects)
        self._settings.show()

    def _declare_scene(self, live: list[dict[str, Any]]) -> None:
        if self._remote.infos["source"].geometry is None:
            live = [entry for entry in live if not entry["name"].endswith("_elevation")]
        self.interference.groups = groups = interferers(live)
        grouped = {declared.name for group in groups.values() for declared in group}
        rest = [entry for entry in live if entry["name"] not in grouped]
        main = [entry for entry in rest if entry["name"] in _MAIN_SCENE_SETTINGS] or rest
        self.scene.declare(main)
        self.more_scene.form.declare([entry for entry in rest if entry not in main])
        self._scene.setVisible(bool(rest))
