"""The paper's studies and ours, as ordinary study files."""

from pathlib import Path

NAMES = (
    "operations",
    "rank",
    "convergence",
    "automatic-rank",
    "rank-rules",
    "doppler",
    "ebn0",
    "users",
    "analysis",
    "claims",
    "lengths",
    "training",
    "holding",
    "jammers",
)


def built_in_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")
