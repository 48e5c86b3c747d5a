"""The bounds-checked mode, in processes of its own, since Numba reads the switch when it starts."""

import subprocess
import sys

from tests.conftest import ROOT
from tests.processes import environment
from tests.receiver.kernels.test_compiling import output_of

CHECKED = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
# The tests that drive the vector loops directly, at awkward sizes. Whole detectors take minutes to compile.
VECTOR_TESTS = [
    "kernels/test_simd.py",
    "kernels/test_linalg.py",
    "dsp/test_resampling.py",
    "dsp/test_tuner.py::test_cuts_and_restarts_change_no_bit_while_the_step_is_trimmed",
    "detectors/solvers/test_hermitian.py",
    "detectors/solvers/test_substitution.py",
    "detectors/test_register_layouts.py",
    "stages/clean/test_kernels.py",
]
EDGES = """
import numpy as np
from receiver.kernels import simd, singles
from receiver.kernels.compiling import kernel

@simd.inline
def touch(doubles, floats, which, at):
    if which == 0: simd.load(doubles, at)
    if which == 1: simd.store(doubles, at, simd.splat(1.0))
    if which == 2: simd.store_above(doubles, at, simd.splat(1.0), 0)
    if which == 3: singles.get(floats, at)
    if which == 4: singles.put(floats, at, singles.get(floats, 0))
    if which == 5: simd.peek(doubles, at)
    if which == 6: simd.poke(doubles, at, 1.0)
    if which == 7: simd.splat_at(doubles, at)
    if which == 8: singles.repeated(floats, at)

call = kernel(lambda *given: touch(*given))
# Each array is 20 numbers inside a larger one, so that a stray access would do no harm, and would show.
doubles, floats = np.zeros((6, 5), complex), np.zeros(60, np.float32)
floats[20:40] = 1
for which in range(9):
    allowed = []
    for at in range(-10, 30):
        try:
            call(doubles[2:4], floats[20:40], which, at)
            allowed.append(at)
        except IndexError:
            pass
    print(f"{allowed[0]}:{allowed[-1]}")
print(np.count_nonzero(doubles.view(float)) + np.count_nonzero(floats))
"""


def test_every_access_past_either_end_is_caught_and_writes_nothing(tmp_path):
    assert output_of(EDGES, tmp_path, **CHECKED) == ["0:12"] * 5 + ["0:19"] * 4 + ["40"]


def test_the_vector_kernels_pass_their_tests_within_their_arrays():
    tests = [f"tests/receiver/{name}" for name in VECTOR_TESTS]
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(command, cwd=ROOT, env=environment(**CHECKED), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
