"""Control of errors in the signs of many effects."""

from ._controller import SignErrorController
from ._metrics import msdr, mser, sign_error_proportion, t_to_z
from ._priors import AsymmetricLaplace, NormalMixture

__all__ = [
    "AsymmetricLaplace",
    "NormalMixture",
    "SignErrorController",
    "msdr",
    "mser",
    "sign_error_proportion",
    "t_to_z",
]
