"""The callbacks that record a run: fields, time means, monitor, checkpoints and progress."""
