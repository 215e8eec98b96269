"""Loads users' policies from files that they name, and from installed packages."""

import inspect
import sys
import types
from collections.abc import Iterable
from functools import cache
from importlib import import_module, metadata
from pathlib import Path

from polya_cli.basics.errors import InputError
from polya_cli.basics.fingerprint import fingerprint
from polya_cli.policies.registry import POLICIES, Policy
from polya_cli.policies.users.custom import PLUGIN_SOURCES, describe_failure

ENTRY_POINT_GROUP = "polya_cli.policies"


def load_plugins(paths: Iterable[Path | str] | Path) -> None:
    for path in [paths] if isinstance(paths, str | Path) else paths:
        _load_file(Path(path))


def _load_file(path: Path) -> None:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the plug-in cannot be read ({error.strerror}). Correct the path.") from None
    module = types.ModuleType(f"polya_plugin_{fingerprint(str(path.resolve()))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        # Not imported: cached bytecode goes by the second, and would miss a quick edit.
        exec(compile(source, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: the plug-in failed to load: {describe_failure(error, str(path))}") from error
    if module.__name__ not in _sources_of_policies():
        raise InputError(f'{path}: the plug-in defines no policy. Put @policy("a-name") above a function.')
    PLUGIN_SOURCES[module.__name__] = fingerprint(source.hex())


@cache
def load_entry_points() -> None:
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        before = _sources_of_policies()
        try:
            import_module(entry.module)
        except Exception as error:
            raise InputError(
                f"The installed plug-in '{entry.name}' failed to load ({type(error).__name__}: {error}). "
                "Mend it or uninstall it."
            ) from error
        version = entry.dist.version if entry.dist else None
        for name in _sources_of_policies() - before:
            PLUGIN_SOURCES[name] = fingerprint(inspect.getsource(sys.modules[name]), version)


def plugin_hashes(policies: Iterable[Policy]) -> dict[str, str]:
    """A hash of the source of each plug-in that one of the policies comes from, by the name of its file."""
    modules = {policy.users_function.__module__ for policy in policies if policy.users_function}
    return {
        Path(sys.modules[module].__file__ or module).name: PLUGIN_SOURCES[module]
        for module in sorted(modules & PLUGIN_SOURCES.keys())
    }


def _sources_of_policies() -> set[str]:
    return {policy.users_function.__module__ for policy in POLICIES.values() if policy.users_function}
