"""Nonstationary temporal matrix factorization, for forecasting sparse traffic speeds.

The names exported here are the public interface. Submodules are free to change.
"""

from notmf.errors import DivergenceError, InputError, NotFittedError, NoTMFError
from notmf.forecaster import Forecaster
from notmf.model import NoTMF

__all__ = ["DivergenceError", "Forecaster", "InputError", "NoTMF", "NoTMFError", "NotFittedError"]
