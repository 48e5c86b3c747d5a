"""What a user may tell `clean`. None of it is needed."""

from typing import Literal, Self

from pydantic import model_validator

from receiver.settings import Settings, setting

Solver = Literal["ls", "mswf", "jio"]


class CleanSettings(Settings):
    output: Literal["antennas", "one"] = setting(
        "antennas", "Keep every antenna, for a receiver that forms its own beam, or combine them into one"
    )
    solver: Solver = setting(
        "ls", "How the nulls are found: full least squares, or MSWF or JIO with automatic rank", live=True
    )
    equal_delay: bool = setting(
        True, "With one output, delay all directions alike whenever the array has the freedom", live=True
    )
    protect_hz: tuple[float, ...] = setting(
        (), "Bands to leave as they are: low,high and further pairs, from the stream's 0 Hz", unit="Hz"
    )
    protect_direction: tuple[float, ...] = setting(
        (), "A direction to pass unchanged: azimuth,elevation. It needs a calibrated geometry", unit="deg"
    )
    keep: int | None = setting(
        None,
        "The one emitter to keep, by the number that scan gives it. The others are removed",
        live=True,
        ge=1,
    )
    reference: tuple[int, ...] = setting(
        (), "Antennas that hear only interference. What they hear is taken out of the first of the others"
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        given = [
            key for key in ("keep", "reference", "protect_hz", "protect_direction") if getattr(self, key)
        ]
        if len(given) > 1 and given[0] in ("keep", "reference"):
            raise ValueError(
                f"clean settings {given[0]} and {given[1]} each say what is wanted; give one of them"
            )
        return self
