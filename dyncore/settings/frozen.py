"""Attributes that only a constructor can give."""

from collections.abc import Iterable

from dyncore.settings.errors import InputError


class Frozen:
    """Refuses an assignment that looks as if it would change something, and would not.

    Other names are the user's own to set.
    """

    _frozen: frozenset[str] = frozenset()
    _advice = ""

    def _freeze(self, names: Iterable[str], advice: str) -> None:
        """Fix these names, and all public attributes that there are by now."""
        public = (name for name in vars(self) if not name.startswith("_"))
        self._frozen, self._advice = frozenset({*public, *names}), advice

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._frozen:
            kind = type(self).__name__
            raise InputError(f"{name} cannot be set on a {kind} that is built. {self._advice}")
        super().__setattr__(name, value)
