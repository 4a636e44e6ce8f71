"""A case as TOML for people: a heading for each table, and what lies below it on one line."""

import json
import re
import textwrap
from typing import Any

WIDTH = 100
# Their members have names, and each gets a heading.
_NAMED = ("soil", "solute", "boundary", "source", "well", "roots", "event")


def toml_text(case: dict[str, Any]) -> str:
    lines = [line for k, v in case.items() if not isinstance(v, dict) for line in _lines([k], v)]
    for key, table in case.items():
        if isinstance(table, dict):
            members = {f"{key}.{_key(n)}": t for n, t in table.items()} if key in _NAMED else None
            for heading, member in ({key: table} if members is None else members).items():
                lines += ["", f"[{heading}]"]
                lines += (line for k, v in member.items() for line in _lines([k], v))
    return "\n".join(lines).lstrip() + "\n"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(item: Any) -> str:
    if isinstance(item, dict):
        members = ", ".join(f"{_key(key)} = {_value(child)}" for key, child in item.items())
        return f"{{ {members} }}" if item else "{}"
    if isinstance(item, list):
        return f"[{', '.join(map(_value, item))}]"
    if isinstance(item, str | bool):
        return json.dumps(item, ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(item, float):
        return repr(float(item) + 0.0).removesuffix(".0")
    return str(item)


def _lines(path: list[str], item: Any) -> list[str]:
    line = f"{'.'.join(map(_key, path))} = {_value(item)}"
    is_group = len(path) == 1 and path[0] in (
        "solute",
        "probes",
        "lines",
        "planes",
        "screens",
        "set",
    )
    if isinstance(item, dict) and item and (len(line) > WIDTH or is_group):
        return [line for key, child in item.items() for line in _lines([*path, key], child)]
    if isinstance(item, list) and '"' not in line and "{" not in line:
        return textwrap.wrap(line, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return [line]
