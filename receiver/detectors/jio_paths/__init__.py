"""`jio-paths`: a joint design whose rank is the number of the wanted user's propagation paths.

Inside this package vectors are rows: the covariance is E[r^H r], and a filter w gives `r @ w`.
"""

from receiver.detectors.jio_paths.detector import JioPaths

__all__ = ["JioPaths"]
