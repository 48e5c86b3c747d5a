"""Sizes past which input is refused, before anything large is allocated."""

from receiver.errors import InputError

MAX_VECTOR_LENGTH = 4096
MAX_ANTENNAS = 256
MAX_USERS = 512
MAX_TRACKS = 1024
MAX_RANK = 256
MAX_FRAME_SYMBOLS = 1_000_000_000
MAX_TRAINING_VALUES = 1 << 24
MAX_PATH_VALUES = 1 << 21
MAX_BOUND_VALUES = 1 << 22
MAX_MULTIUSER_BYTES = 1 << 28
MAX_WANTED_BYTES = 1 << 29
MAX_RUN_VALUES = 1 << 25
MAX_STUDY_POINTS = 4096
MAX_STUDY_RUNS = 1_000_000_000
MAX_STUDY_VARIANTS = 1024
MAX_STUDY_WINDOWS = 200
MAX_MESSAGE_BYTES = 1 << 24
MAX_BURST_BYTES = 15 << 20
MAX_TEXT_BYTES = 1 << 26
MAX_SIDECAR_BYTES = 1 << 20
MAX_RECORDING_FILES = 100_000
MAX_RECORDING_PIECES = 1 << 21
MAX_LOADED_BYTES = 1 << 29
MAX_DECIMATION = 4096
MAX_INTERPOLATION = 64
MAX_STREAM_INDEX = 1 << 60
MAX_RADIO_MESSAGE_BYTES = 1 << 24
MAX_PACKET_ANTENNAS = 32
MAX_PACKET_SAMPLE_RATE = 250_000_000


def check_range(what: str, value: int, highest: int, lowest: int = 1) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{what} must be between {lowest} and {highest}, not {value}")
