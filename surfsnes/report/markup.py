"""The pieces of a page. Every text is escaped here, and nothing else makes markup."""

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; max-width: 56rem; margin: 1.2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.45rem; line-height: 1.25; margin: 0 0 0.7rem; }
h2 { font-size: 1.15rem; margin: 1.8rem 0 0.6rem; border-bottom: 1px solid #d5dbe1; }
h3 { font-size: 1rem; margin: 1.2rem 0 0.3rem; }
h2, h3, h2 + .note, h3 + .note { break-after: avoid; }
p { margin: 0.45rem 0; }
table { border-collapse: collapse; margin: 0.6rem 0; font-size: 0.92em; max-width: 100%; }
th, td { padding: 0.18rem 0.55rem; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e6eaee; }
th { vertical-align: bottom; overflow-wrap: break-word; border-color: #9aa5b1; }
tbody, figure, .short { break-inside: avoid; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
td.number, td.word { white-space: nowrap; }
.alert { background: #fff4e0; border-left: 4px solid #e08a00; padding: 0.3rem 0.8rem; }
.note, figcaption { color: #55606b; font-size: 0.92em; }
figure { margin: 0.9rem 0 1.4rem; }
img { display: block; max-width: 100%; }
pre { background: #f4f6f8; padding: 0.8rem; white-space: pre-wrap; font-size: 0.85em; }
summary { cursor: pointer; }
@page { size: A4; margin: 17mm; }
@media print {
  body { font-size: 9.5pt; margin: 0; padding: 0; max-width: none; }
  img { max-height: 225mm; object-fit: contain; object-position: left; }
  .appendix { break-before: page; }
  details:not([open]), .moving { display: none; }
}
"""
# So many letters fit across a page. A wider table goes on below.
WIDTH = 100
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n</body>\n</html>\n"
    )


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def appendix(text: str) -> str:
    return f'<h2 class="appendix">Appendix: {escape(text)}</h2>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def alert(text: str) -> str:
    return f'<p class="alert">{escape(text)}</p>'


def listing(name: str, text: str, *, is_open: bool = False) -> str:
    inside = f"<summary>{escape(name)}</summary><pre>{escape(text)}</pre>"
    return f"<details{' open' * is_open}>{inside}</details>"


def picture(name: str, content: bytes, caption: str) -> str:
    source = f"data:image/{name[-3:]};base64,{base64.b64encode(content).decode()}"
    caption, kind = escape(caption), ' class="moving"' * name.endswith(".gif")
    # As wide as its text is large: a figure of the full width fills the page.
    width = f' width="{int.from_bytes(content[16:20]) * 0.62:.0f}"' * name.endswith(".png")
    image = f'<img src="{source}" alt="{caption}"{width}>'
    return f"<figure{kind}>{image}<figcaption>{caption}</figcaption></figure>"


class Number(str):
    """Text that stands in a table as a number does."""


def _text(item: Any) -> str:
    if item is None or (isinstance(item, float) and math.isnan(item)):
        return "–"
    if isinstance(item, float):
        return f"{item:.0f}" if 1e4 <= abs(item) < 1e7 else f"{item + 0.0:.4g}"
    return escape(str(item))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], keys: int = 1) -> str:
    """One that is too wide for the page is cut in parts, each with the first `keys` columns."""
    rows = list(rows)
    cells = [[_text(item) for item in row] for row in rows]
    kinds, widths = [], []
    for i, title in enumerate(header):
        longest = max((len(row[i]) for row in cells), default=0)
        is_text = any(type(row[i]) is str for row in rows)
        kinds.append("number" if not is_text else "word" if longest <= 26 else "text")
        widths.append(3 + max([min(longest, 26), *map(len, title.split())]))
    parts: list[list[int]] = [[*range(min(keys, len(header)))]]
    for i in range(keys, len(header)):
        if len(parts[-1]) > keys and sum(widths[k] for k in [*parts[-1], i]) > WIDTH:
            parts.append([*range(keys)])
        parts[-1].append(i)

    def line(tag: str, texts: Sequence[str], part: list[int]) -> str:
        own = (f'<{tag} class="{kinds[i]}">{texts[i]}</{tag}>' for i in part)
        return f"<tr>{''.join(own)}</tr>\n"

    def body(part: list[int]) -> str:
        groups: list[str] = []
        for row in cells:  # A row without a label stays on the page of the one above it.
            groups.append((groups.pop() if groups and not row[0] else "") + line("td", row, part))
        return "".join(f"<tbody>{group}</tbody>" for group in groups)

    titles, short = [escape(title) for title in header], ' class="short"' * (len(rows) <= 15)
    return "".join(
        f"<table{short}><thead>{line('th', titles, part) * any(header)}</thead>\n"
        f"{body(part)}</table>"
        for part in parts
    )
