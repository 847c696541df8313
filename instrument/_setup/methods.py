"""The one registry of methods: ours, and those that other packages add. Listing them imports none."""

from importlib.metadata import EntryPoint, entry_points

GROUP = "echotank.methods"
# Where a set-up names no method, the first that takes its data is used.
BUILT_IN = {
    **dict.fromkeys(("psm", "mulok"), "Migration"),
    **dict.fromkeys(("tfm", "pwi", "pwi-lu", "pwi-stolt"), "ArrayFocusing"),
    **dict.fromkeys(("rtm", "rio"), "WaveMigration"),
}


def plug_ins() -> dict[str, EntryPoint]:
    """The methods of other packages, by name. None can take the name of one of ours."""
    found = {point.name.lower(): point for point in entry_points(group=GROUP)}
    return {name: found[name] for name in sorted(found) if name not in BUILT_IN}


def entry_point(name: str) -> EntryPoint | None:
    if name in BUILT_IN:
        return EntryPoint(name, f"echotank.instrument._processing.built_in:{BUILT_IN[name]}", GROUP)
    return plug_ins().get(name)


def check_installed(name: str, *, feature: bool) -> None:
    """Raise ValueError unless there is an imaging method, or a ``feature``, that could have this name."""
    if entry_point(name) is not None:
        return
    if feature:
        installed = ", ".join(plug_ins()) or "none"
        raise ValueError(
            f"no plug-in called {name!r} is installed; install its package. Installed: {installed}"
        )
    *others, last = map(repr, [*BUILT_IN, *plug_ins()])
    raise ValueError(f"must be {', '.join(others)} or {last}, not {name!r}")
