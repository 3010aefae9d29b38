"""How sure a sample's mean is."""

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.99
UNSEEN_EVENTS = 7
"""An event that a sample is expected to hold this often is missed once in a thousand times."""


def margin_of(sample: np.ndarray) -> float:
    """Half the width of Student's interval for its mean."""
    quantile = stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2)
    return float(quantile * sample.std(ddof=1) / len(sample) ** 0.5)
