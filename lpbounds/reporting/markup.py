"""The pieces of HTML that the page is made of. All text is escaped here."""

from collections.abc import Collection, Iterable

from lpbounds.reporting.tables import Table
from lpbounds.text import escaped, html_table, shortened

# A longer cell could fill pages.
_LONGEST_CELL = 160
# A longer table may be broken across pages.
_ROWS_KEPT_TOGETHER = 12


def element(tag: str, text: str, kind: str = "") -> str:
    start = f'{tag} class="{kind}"' if kind else tag
    return f"<{start}>{escaped(text)}</{tag}>"


def bullets(items: Iterable[str]) -> str:
    lines = "".join(element("li", item) for item in items)
    return f"<ul>{lines}</ul>" if lines else ""


def code(lines: Iterable[str]) -> str:
    return "<pre>" + "\n".join(map(escaped, lines)) + "</pre>"


def together(*parts: str) -> str:
    """Kept on one printed page."""
    return f'<div class="together">{"".join(parts)}</div>'


def about(number: str) -> str:
    """In small print, a tilde looks like a minus sign."""
    return number.replace("~", "\N{ALMOST EQUAL TO}")


def table(
    content: Table, numeric: Collection[int] = (), *, after: str = "", has_names: bool = True
) -> str:
    """`after` is the introduction that it follows. Names, unlike our own words, break anywhere."""
    rows = [
        [about(x) if i in numeric else shortened(x, _LONGEST_CELL) for i, x in enumerate(row)]
        for row in content.rows
    ]
    cells = html_table(content.header, rows, numeric=numeric)
    kind = "table names" if has_names else "table"
    whole = f'<div class="introduction">{after}</div><div class="{kind}">{cells}</div>'
    return together(whole) if len(rows) <= _ROWS_KEPT_TOGETHER else whole


def figure(svg: str, caption: str) -> str:
    return f"<figure>{svg}{element('figcaption', caption)}</figure>"
