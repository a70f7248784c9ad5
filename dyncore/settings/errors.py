"""The two ways in which a run can go wrong. Both are raised on every rank."""


class InputError(ValueError):
    """A setting, function or file given by the user cannot be used. Exit status 2."""


class ModelFailure(RuntimeError):
    """The state stopped being physical, or a solve diverged. Exit status 3."""
