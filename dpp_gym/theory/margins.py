"""How sure a sample's mean is."""

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.99


def margin_of(sample: np.ndarray) -> float:
    """Half the width of Student's interval for its mean."""
    quantile = stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2)
    return float(quantile * sample.std(ddof=1) / len(sample) ** 0.5)
