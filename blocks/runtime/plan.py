"""All that a block's process must be told."""

from pathlib import Path
from typing import Any, NamedTuple, Self

from blocks.runtime.block import Topology
from blocks.runtime.endpoints import ipc_works, private_endpoints
from blocks.runtime.keys import Keys
from blocks.runtime.message import pack, unpack
from blocks.runtime.run_folder import naming_folder
from receiver.state import freeze, thaw

HUB, RELAY = "hub", "relay.pipes"


class LaunchPlan(NamedTuple):
    """`endpoints` has one entry per wire, one for the supervisor's `HUB`, and one for this host's `RELAY`."""

    run: str
    topology: Topology
    config: Any
    endpoints: dict[str, str]
    keys: Keys | None

    @classmethod
    def load(cls, folder: Path) -> Self:
        plan: Self = thaw(*unpack((folder / "plan").read_bytes()))
        return plan


def make_plan(
    run: str, topology: Topology, config: Any, folder: Path, placed: dict[str, str], keys: Keys | None
) -> LaunchPlan:
    """Save in `folder` a plan whose endpoints are private ones, except for those `placed`."""
    endpoints = private_endpoints(folder, [HUB, RELAY, *(wire.name for wire in topology.wires)]) | placed
    plan = LaunchPlan(run, topology, config, endpoints, keys or (None if ipc_works(folder) else Keys.make()))
    with naming_folder(folder):
        (folder / "plan").write_bytes(pack(freeze(plan)))
    return plan
