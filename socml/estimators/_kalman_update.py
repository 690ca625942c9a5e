"""The Kalman update for one measurement, which every filter with a full covariance shares.

Each step works on the first len(PH) states, and keeps P exactly symmetric.
"""

from socml._utils.jit import Floats, helper


@helper
def project(P: Floats, H: Floats, PH: Floats) -> float:
    """Write PH = P Hᵀ, and return H P Hᵀ: the variance of the predicted measurement."""
    n, variance = len(PH), 0.0
    for j in range(n):
        PH[j] = 0.0
    for i in range(n):
        for j in range(n):
            PH[j] += H[i] * P[i, j]
    for i in range(n):
        variance += H[i] * PH[i]
    return variance


@helper
def correct(x: Floats, P: Floats, PH: Floats, S: float, innovation: float) -> None:
    """x += K innovation and P -= K S Kᵀ, with the gain K = PH / S."""
    n, inverse = len(PH), 1 / S
    for i in range(n):
        own = PH[i]
        x[i] += own * inverse * innovation
        for j in range(n):
            P[i, j] -= own * PH[j] * inverse
