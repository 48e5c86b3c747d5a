"""Built-in studies that have no study file, because they measure something other than an error rate.

Each module has its number of `RUNS`, its `POINTS`, and `measure(point, seeds)`, which gives a row.
"""

NAMES = {
    "costs": "The cost chart against runs at fixed ranks",
    "soft-bits": "Errors that the soft bits foretell, and errors made",
    "coding": "Soft bits against hard ones, with UMTS's convolutional code",
    "filters": "Plain adaptive filters, in dB over the floor",
}


def module_of(name: str) -> str:
    return f"{__name__}.{name.replace('-', '_')}"
