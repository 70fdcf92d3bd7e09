"""The listings of what is public, in tests/fixtures."""

from pathlib import Path

FIXTURES = Path(__file__).with_name("fixtures")


def pinned(name):
    lines = (FIXTURES / name).read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def keys_by_path(content, path, found):
    if isinstance(content, dict):
        found.setdefault(path, {}).update(dict.fromkeys(content))
        for key, item in content.items():
            keys_by_path(item, f"{path}.{key}", found)
    elif isinstance(content, list):
        for item in content:
            keys_by_path(item, f"{path}[]", found)
    return found


def lost_keys(command, content):
    """The pinned keys that a command's JSON lacks."""
    old = dict(line.split(": ") for line in pinned("json.txt") if line.startswith(command))
    assert command in old
    new = keys_by_path(content, command, {})
    wanted = ((path, key) for path, keys in old.items() for key in keys.split())
    return [f"{path}.{key}" for path, key in wanted if key not in new.get(path, ())]
