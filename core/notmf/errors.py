"""Every error that the library raises."""


class NoTMFError(Exception):
    """The base of all."""


class InputError(NoTMFError, ValueError):
    """An argument, a matrix or a saved model cannot be used."""


class NotFittedError(NoTMFError):
    """The model was used before `fit`."""


class DivergenceError(NoTMFError, ArithmeticError):
    """A solver produced values that are not finite."""
