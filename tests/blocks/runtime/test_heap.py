import platform
import subprocess
import sys

import pytest

from blocks.runtime.process import child_environment

SCRIPT = """
import math, numpy as np, psutil
from blocks.runtime.heap import Heap

heap, resident = Heap(), lambda: psutil.Process().memory_info().rss
buffers = [np.ones(1 << 20, np.uint8) for _ in range(100)][::10]
before = resident()
heap.keep(math.inf)
print((before - resident()) >> 20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps the holes")
def test_holes_between_buffers_are_given_back():
    said = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=child_environment(), capture_output=True, check=True
    )
    assert int(said.stdout) >= 75
