"""Moved to dyncore.settings."""

from dyncore.run.experiment import Experiment
from dyncore.settings.arguments import parse_arguments  # noqa: F401

help_text = Experiment.help_text
