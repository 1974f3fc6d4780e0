"""What a release promises: names, each with its facts, and the rules for keeping them.

A file has a line for each name, such as `planning.gap: number | minimum=0`.
"""

from pathlib import Path

RELEASES = Path(__file__).parent / "releases"
REQUIRED = "required"
UNSEEN = "null"
"""A key that was null in the answer that was looked at, so that its type is unknown."""
LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def write(path, promises):
    lines = (f"{name}: {' | '.join(sorted(facts))}" for name, facts in sorted(promises.items()))
    path.write_text("".join(line.removesuffix(": ") + "\n" for line in lines), encoding="utf-8")


def read(path):
    lines = (line.partition(": ") for line in path.read_text(encoding="utf-8").splitlines())
    return {name: set(facts.split(" | ")) - {""} for name, _, facts in lines}


def broken(released, present):
    """In words, each change that would stop a user's file or script. Additions do not."""
    found = [f"{name} is gone" for name in released if name not in present]
    for name, facts in present.items():
        if name in released:
            found += [f"{name} {change}" for change in _changes(released[name], facts)]
        elif REQUIRED in facts and _parent(name) in released:
            found.append(f"{name} is new and required")
    return sorted(found)


def _parent(name):
    return name[: max(name.rfind("."), name.rfind(" "), 0)]


def _changes(before, now):
    if now == {UNSEEN}:
        return
    if REQUIRED in now - before:
        yield "has become required"
    old_limits = _limits(before)
    for key, limit in _limits(now).items():
        sign = 1 if key in LOWER_LIMITS else -1
        if key not in old_limits or sign * limit > sign * old_limits[key]:
            yield f"is narrowed to {key}={limit:g}"
    for fact in before - now - {REQUIRED, UNSEEN}:
        is_widened = (fact.startswith('"') and "string" in now) or (
            fact == "integer" and "number" in now
        )
        if not is_widened and not _limits([fact]):
            yield f"has lost: {fact}"


def _limits(facts):
    pairs = (fact.partition("=") for fact in facts)
    return {key: float(limit) for key, _, limit in pairs if key in LOWER_LIMITS + UPPER_LIMITS}
