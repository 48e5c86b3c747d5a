"""Users' detectors, good and bad. The receiver loads this file by its path."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from receiver import StepwiseDetector


def plugin(name):
    return f"{__file__}:{name}"


class Matched(StepwiseDetector):
    count = 0

    def reset(self):
        self.correlation = np.zeros(self.link.vector_length, complex)

    def filter(self):
        return self.correlation / max(np.vdot(self.correlation, self.correlation).real, 1e-9)

    def adapt(self, vector, symbol):
        self.correlation += 0.01 * (np.conj(symbol) * vector - self.correlation)
        self.count += 1


class HoldsAFunction(Matched):
    def reset(self):
        super().reset()
        self.callback = lambda: None


class CrashesAtOnce(Matched):
    def adapt(self, vector, symbol):
        return 1 / 0


class CrashesLater(Matched):
    def adapt(self, vector, symbol):
        super().adapt(vector, symbol)
        if self.count > 1000:
            raise ValueError("worn out")


class TakesItsProcessDown(Matched):
    def adapt(self, vector, symbol):
        os.abort()


class SlowToLoad(Matched):
    def reset(self):
        super().reset()
        time.sleep(0.3)


class SpinsOnce(Matched):
    def adapt(self, vector, symbol):
        super().adapt(vector, symbol)
        if self.count == 2000 and not Path("spun").exists():
            Path("spun").touch()
            while True:
                pass


class SpinsThroughCtrlC(Matched):
    def adapt(self, vector, symbol):
        super().adapt(vector, symbol)
        if self.count == 5000:
            signal.raise_signal(signal.SIGINT)
            while True:
                pass


class Sluggish(Matched):
    def adapt(self, vector, symbol):
        super().adapt(vector, symbol)
        time.sleep(0.002)
