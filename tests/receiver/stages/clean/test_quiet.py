import numpy as np
import pytest

from receiver.stages.clean import cascade
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo
from tests.receiver.stages.clean.streams import noise, runner_for, tone

BLOCKS = 400


def eventful(block):
    """Mostly noise, with each thing that must end the shortcut."""
    samples = noise(3, BLOCKS * block + 77, 1)
    samples[40 * block + 5 : 40 * block + 90] *= 30
    samples[70 * block + 9] = np.nan
    samples[100 * block + 300 : 103 * block] = 0
    samples[150 * block : 170 * block, 0] += tone(20 * block, 3e5, 20).astype(np.complex64)
    samples[300 * block :] *= 5
    loud = samples[360 * block :].view(np.float32)
    np.clip(loud, -7, 7, out=loud)
    return samples


def run(samples, info, size, gap_at):
    runner, chunks = runner_for(samples, info), []
    for first, stop, offset in ((0, gap_at, 0), (gap_at, len(samples), 1000)):
        for start in range(first, stop, size):
            chunks += runner.push(Chunk(start + offset, samples[start : min(start + size, stop)]))
        runner.stage = clone(runner.stage)
    output = np.concatenate([chunk.samples for chunk in chunks + runner.drain()])
    findings = runner.stage._cascade.findings
    return output, (runner.stage.report(), findings.energy_in, findings.energy_out)


@pytest.mark.parametrize(
    ("rate", "block", "real"), [(2.4e6, 8192, False), (2e5, 1024, False), (5e5, 2048, True)]
)
def test_the_shortcut_changes_no_bit_and_no_finding(rate, block, real, monkeypatch):
    samples, info, passed = eventful(block), StreamInfo(rate, 1, real=real), []
    samples = samples.real.astype(np.complex64) if real else samples

    def counted(*arguments, shortcut=cascade.pass_quiet):
        output = shortcut(*arguments)
        passed.append(len(output[1]))
        return output

    monkeypatch.setattr(cascade, "pass_quiet", counted)
    expected, findings = run(samples, info, block, 250 * block + 11)
    assert not passed and findings[0]["active_share"] > 0
    output, found = run(samples, info, 37 * block + 100, 250 * block + 11)
    assert sum(passed) > BLOCKS / 4
    assert np.array_equal(output, expected) and found == findings
    assert any("clipped" in warning for warning in found[0]["warnings"])
