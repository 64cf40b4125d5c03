"""Compares the shape of two JSON values: their keys and types, and none of their contents."""

KINDS = {bool: "boolean", int: "number", float: "number", str: "text", type(None): "null"}


def differences(theirs, ours, path="result"):
    """Yields (path, what) for all that a client of `theirs` would miss. `ours` may have more."""
    their_kind, our_kind = (KINDS.get(type(each), type(each).__name__) for each in (theirs, ours))
    if their_kind != our_kind:
        yield path, f"{their_kind} {theirs!r:.80} there, {our_kind} {ours!r:.80} here"
    elif isinstance(theirs, dict):
        for key, value in theirs.items():
            if key in ours:
                yield from differences(value, ours[key], f"{path}.{key}")
            else:
                yield f"{path}.{key}", f"missing; {value!r:.80} there"
    elif isinstance(theirs, list) and theirs and not ours:
        yield path, f"empty; {theirs!r:.80} there"
    elif isinstance(theirs, list):
        for item in theirs:  # each against the one of ours that is most like it
            yield from min((list(differences(item, mine, path)) for mine in ours), key=len)
