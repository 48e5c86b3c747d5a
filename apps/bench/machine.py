"""What the figures were measured on."""

import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil
import zmq
from threadpoolctl import threadpool_info

from receiver import __version__


def describe_machine() -> dict[str, Any]:
    """`busy_percent` is how much of the processor others were using just now."""
    process = psutil.Process()
    blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "cpu": _cpu_name(),
        "cores": len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
        "system": f"{platform.system()} {platform.machine()}",
        "busy_percent": psutil.cpu_percent(0.3),
        "versions": {
            "stap-receiver": __version__,
            "Python": platform.python_version(),
            **{name: metadata.version(name) for name in ("NumPy", "SciPy", "Numba", "pyzmq", "pyqtgraph")},
            "libzmq": zmq.zmq_version(),
            **{pool["internal_api"]: pool["version"] for pool in blas[:1]},
        },
    }


def _cpu_name() -> str:
    with suppress(OSError, KeyError):
        lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {name.strip(): value.strip() for name, _, value in lines}
        # A virtual machine often gives only the brand, so the family and model are added.
        widest = [flag for flag in ("avx512f", "avx2") if flag in facts["flags"].split()][:1]
        details = ", ".join([f"family {facts['cpu family']}", f"model {facts['model']}", *widest])
        return f"{facts['model name']} ({details})"
    return platform.processor() or platform.machine()
