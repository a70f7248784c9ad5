"""Moved to dyncore.settings."""

from dyncore.settings.run import Settings, plain  # noqa: F401
from dyncore.settings.time_step import is_due, steps_to, steps_within  # noqa: F401
