"""The former names of modules that programs written for earlier releases import."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED_MODULES = {
    "coordee.errors": "coordee.common.errors",
    # Released copies of admm.py import these two.
    "coordee.model.own_settings": "coordee.settings.own",
    "coordee.model.settings": "coordee.settings.options",
}


class _AliasImporter:
    """An import hook that serves a moved module under its former name, and loads it only when it is imported."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        # A loader needs only the methods below. Its abstract base class would slow every start by its imports.
        return ModuleSpec(name, self) if name in MOVED_MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create a placeholder. Given the real module, it would overwrite that module's `__spec__`."""

    def exec_module(self, placeholder: ModuleType) -> None:
        """Replace the placeholder, so that both names refer to one module and hence to the same classes."""
        sys.modules[placeholder.__name__] = import_module(MOVED_MODULES[placeholder.__name__])


_IMPORTER = _AliasImporter()


def install() -> None:
    """Make every name in `MOVED_MODULES` importable."""
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.append(_IMPORTER)
