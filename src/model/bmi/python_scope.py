"""Gives each Python component its own modules, in an interpreter that has one table of them."""

import importlib
import importlib.machinery
import os
import pkgutil
import sys
from collections.abc import Iterable
from typing import Any, ClassVar

EXTENSIONS = tuple(importlib.machinery.EXTENSION_SUFFIXES)


def top_level_name(name: str) -> str:
    return name.partition(".")[0]


def location_of(module: Any) -> str:
    """The folder of a package or the file of a module, or else an empty text."""
    try:
        attributes = object.__getattribute__(module, "__dict__")
        location: str = next(iter(attributes.get("__path__") or ()), None) or attributes["__file__"]
        return os.path.realpath(os.path.dirname(location)) + os.sep + os.path.basename(location)
    except (AttributeError, KeyError, TypeError):
        return ""


def module_tree(top: str) -> dict[str, Any]:
    """The imported module of this name, and all that are imported from inside it."""
    return {name: module for name, module in sys.modules.copy().items() if top_level_name(name) == top}


def has_extension(tree: dict[str, Any]) -> bool:
    return any(location_of(module).endswith(EXTENSIONS) for module in tree.values())


class Scope:
    """A component's own modules and search path. They are in `sys` only while the scope is active.

    Its own are the package of its class, and whatever it imports from its folders. All other modules,
    such as NumPy, are shared.
    """

    active: ClassVar["Scope | None"] = None
    # By location: packages with compiled modules, which cannot be imported twice.
    compiled: ClassVar[dict[str, dict[str, Any]]] = {}
    # The locations of the host's modules that a component has been given.
    taken: ClassVar[set[str]] = set()
    # By top-level name: the scope whose module a Python host sees between calls.
    owners: ClassVar[dict[str, "Scope"]] = {}
    # What `expose_to_host` has added to `sys.modules`.
    exposed: ClassVar[dict[str, Any]] = {}

    def __init__(self, folders: Iterable[str], module: str) -> None:
        Scope.leave()
        importlib.invalidate_caches()
        self.folders = list(dict.fromkeys(map(os.path.realpath, folders)))
        # Its entries of `sys.path`: the folders, and those inside them that it adds itself.
        self.path = self.folders.copy()
        self.modules: dict[str, Any] = {}
        # The host's modules that have the name of one of its own, while it is active.
        self.hidden: dict[str, Any] = {}
        self.outer_path: list[str] = []
        self.module_count = 0
        local = {each.name for each in pkgutil.iter_modules(self.folders)}
        # The top-level names that are its own.
        self.names = (local | {top_level_name(module)}) - sys.stdlib_module_names - {"__main__", "numpy"}
        self.names -= {name for name in self.names & sys.modules.keys() if self.reuses(name, name in local)}
        # The top-level names that stay the host's, although they come from its folders.
        self.host_names = {name for name in sys.modules.copy() if name not in self.names and self.is_local(name)}

    def is_local(self, name: str) -> bool:
        """Whether this is a top-level module that was imported from one of its entries of `sys.path`."""
        if "." in name or name in sys.stdlib_module_names:
            return False
        return os.path.dirname(location_of(sys.modules.get(name))) in map(os.path.realpath, self.path)

    def reuses(self, name: str, is_in_folders: bool) -> bool:
        """Whether to use a module that is imported already. A host sees the first run of a module it has imported."""
        location = location_of(sys.modules[name])
        if is_in_folders:
            spec = importlib.machinery.PathFinder.find_spec(name, self.folders)
            own = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
            if own != location:
                return False
        elif not getattr(getattr(sys.modules[name], "__spec__", None), "has_location", False):
            # It was made in memory, so there is no file to import it from again.
            return True
        is_first = location not in Scope.taken
        Scope.taken.add(location)
        return is_first or has_extension(module_tree(name))

    def owns(self, module: str) -> bool:
        top = top_level_name(module)
        return top in self.names or (top not in self.host_names and self.is_local(top))

    def enter(self) -> None:
        if Scope.active is self:
            return
        Scope.leave()
        Scope.active = self
        for top in self.names & sys.modules.keys():
            self.hidden |= {name: sys.modules.pop(name) for name in module_tree(top)}
        sys.modules.update(self.modules)
        self.outer_path = sys.path.copy()
        sys.path[:0] = self.path
        self.module_count = len(sys.modules)
        for location, tree in Scope.compiled.items():
            top = top_level_name(next(iter(tree)))
            if top not in sys.modules and os.path.dirname(location) in self.path:
                sys.modules.update(tree)

    @staticmethod
    def leave() -> None:
        """Takes all that belongs to a scope out of `sys`."""
        while Scope.exposed:
            name, module = Scope.exposed.popitem()
            if sys.modules.get(name) is module:
                del sys.modules[name]
        scope, Scope.active = Scope.active, None
        if scope is None:
            return
        if sys.path != scope.path + scope.outer_path:
            scope.split_path()
        if len(sys.modules) != scope.module_count:
            scope.collect_modules()
        for name in scope.modules:
            scope.modules[name] = sys.modules.pop(name, scope.modules[name])
        sys.modules.update(scope.hidden)
        scope.hidden.clear()
        sys.path[:] = scope.outer_path
        for entry in scope.path:
            # The finder of a relative entry remembers the working directory.
            if not os.path.isabs(entry):
                sys.path_importer_cache.pop(entry, None)

    @staticmethod
    def expose_to_host() -> None:
        """Lets a Python host import the modules of running components, unless it has its own of that name."""
        Scope.leave()
        for top, scope in Scope.owners.items():
            if top not in sys.modules:
                Scope.exposed |= {name: module for name, module in scope.modules.items() if top_level_name(name) == top}
        sys.modules.update(Scope.exposed)

    def close(self) -> None:
        Scope.leave()
        Scope.owners = {top: scope for top, scope in Scope.owners.items() if scope is not self}

    def split_path(self) -> None:
        """Divides `sys.path`, which the model has changed, into its own entries and shared ones."""
        inside = tuple(os.path.join(folder, "") for folder in self.folders)

        def is_own(entry: str) -> bool:
            path = os.path.join(os.path.realpath(entry), "")
            return not os.path.isabs(entry) or (path.startswith(inside) and "site-packages" not in path)

        entries = list(map(str, sys.path))
        own = [entry for entry in entries if entry in self.path or (entry not in self.outer_path and is_own(entry))]
        self.outer_path = [entry for entry in dict.fromkeys(entries) if entry in self.outer_path or entry not in own]
        self.path = list(dict.fromkeys(own))

    def collect_modules(self) -> None:
        """Finds its own modules among those that are imported now."""
        self.modules = {}
        for top in [name for name in sys.modules.copy() if "." not in name and self.owns(name)]:
            tree = module_tree(top)
            if has_extension(tree):
                if not self.is_local(top):
                    # It is installed, so its name means the same to every component.
                    self.names.discard(top)
                    continue
                Scope.compiled[location_of(tree[top])] = tree
            self.names.add(top)
            Scope.owners.setdefault(top, self)
            self.modules |= tree
