"""The pieces of a page. Every text is escaped here, and nothing else makes markup."""

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d5dbe1; }
div { overflow-x: auto; }
table { border-collapse: collapse; margin: 0.8rem 0; overflow-wrap: normal; }
th, td { padding: 0.2rem 0.7rem; text-align: left; border-bottom: 1px solid #e6eaee; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
.alert { background: #fff4e0; border-left: 4px solid #e08a00; padding: 0.4rem 0.8rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
figcaption { color: #55606b; }
img { max-width: 100%; max-height: 62rem; }
pre { background: #f4f6f8; padding: 0.8rem; white-space: pre-wrap; font-size: 13px; }
summary { cursor: pointer; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n</body>\n</html>\n"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def alert(text: str) -> str:
    return f'<p class="alert">{escape(text)}</p>'


def listing(name: str, text: str, *, is_open: bool = False) -> str:
    inside = f"<summary>{escape(name)}</summary><pre>{escape(text)}</pre>"
    return f"<details{' open' * is_open}>{inside}</details>"


def picture(name: str, content: bytes, caption: str) -> str:
    source = f"data:image/{name[-3:]};base64,{base64.b64encode(content).decode()}"
    caption = escape(caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def _text(item: Any) -> str:
    if item is None or (isinstance(item, float) and math.isnan(item)):
        return "–"
    if isinstance(item, float):
        return f"{item:.0f}" if 1e4 <= abs(item) < 1e7 else f"{item + 0.0:.4g}"
    return escape(str(item))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    rows = list(rows)
    kinds = [
        "" if any(isinstance(row[i], str) for row in rows) else ' class="number"'
        for i in range(len(header))
    ]

    def line(tag: str, cells: Sequence[Any]) -> str:
        parts = (f"<{tag}{kind}>{_text(c)}</{tag}>" for kind, c in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(parts)}</tr>\n"

    lines = [line("th", header)] * any(header) + [line("td", row) for row in rows]
    return f"<div><table>\n{''.join(lines)}</table></div>"
