"""Hands each `--set KEY=VALUE` to the part of the chain that it belongs to."""

from collections.abc import Mapping
from typing import Any

from receiver.chain.config import Choice, RunConfig
from receiver.chain.feeds import JammerSettings
from receiver.chain.sources import own_source
from receiver.detectors.core.registry import BUILT_IN, detector_class
from receiver.errors import InputError, unknown_choice
from receiver.plugins import label
from receiver.rank.settings import RankSettings
from receiver.signals.registry import SIGNALS
from receiver.stages.registry import STAGES


def route_settings(config: RunConfig, values: Mapping[str, Any]) -> RunConfig:
    """`NAME.KEY` is a setting of the stage, detector or source of that name.

    A bare key belongs to the signal, else to its scenario, else to the active detector.
    """
    signal = config.signal()
    scenario_keys = signal.Scenario.model_fields if signal.Scenario else {}
    own, scenario, jammer = dict(config.signal_settings), dict[str, Any](), dict[str, Any]()
    active, source = dict[str, Any](), dict[str, Any]()
    stages = {
        name: dict(choice.settings) for name, choice in zip(config.stage_names, config.stages, strict=True)
    }
    compared: dict[str, dict[str, Any]] = {label(choice.name): {} for choice in config.compare}
    owners = {label(config.detector.name): active, **compared, **stages}
    if (plugged := own_source(config)) is not None:
        owners[label(plugged)] = source
    for key, value in values.items():
        owner, _, name = key.rpartition(".")
        if owner:
            if label(owner) not in owners:
                raise unknown_choice(f"detector or stage in --set {key}:", owner, owners)
            owners[label(owner)][name] = value
        elif key in signal.Settings.model_fields:
            own[key] = value
        elif key in JammerSettings.model_fields and not config.emulated:
            jammer[key] = value
        elif key in scenario_keys:
            if not config.emulated:
                raise InputError(f"{key} is a setting of the emulator, which --source replaces")
            scenario[key] = value
        else:
            active[key] = value
    signal.Settings.parse(own, f"{label(config.signal_name)} setting")
    JammerSettings.parse(jammer)
    for name, choice in zip(stages, config.stages, strict=True):
        STAGES.find(choice.name).Settings.parse(stages[name], f"{name} setting")
    _check_detector_keys(config.detector.name, active, [*scenario_keys, *signal.Settings.model_fields])
    if config.emulated and signal.Scenario is not None:
        parsed = signal.Scenario.parse(scenario, "scenario key")
        # A block cannot rebuild an object of the user's before it has loaded the file.
        config = config._replace(scenario=parsed if config.signal_name in SIGNALS.built_in else scenario)
    return config._replace(
        signal_settings=own,
        source_settings=source,
        jammer=jammer,
        stages=tuple(
            Choice(choice.name, stages[name]) for name, choice in zip(stages, config.stages, strict=True)
        ),
        detector=Choice(config.detector.name, active),
        compare=tuple(Choice(choice.name, compared[label(choice.name)]) for choice in config.compare),
    )


def refuse_detector_settings(config: RunConfig) -> None:
    """For a command that runs no detector, where such a key can only be a mistake."""
    scenario = config.signal().Scenario if config.emulated else JammerSettings
    for key in config.detector.settings:
        raise unknown_choice("setting", key, scenario.model_fields if scenario else ())


def _check_detector_keys(detector: Any, values: dict[str, Any], other_keys: list[str]) -> None:
    """A mistyped key may have been meant for the scenario, so the message lists both kinds."""
    rank_values = {key: value for key, value in values.items() if key in RankSettings.model_fields}
    if "rank" in values:
        RankSettings.parse({"rank": values["rank"]}, f"{label(detector)} setting")
    if len(values) > len(rank_values) and detector in BUILT_IN:
        kind = detector_class(detector)
        for key in kind.applicable(values).keys() - kind.Settings.model_fields.keys():
            raise unknown_choice("setting", key, [*other_keys, *kind.Settings.model_fields])
