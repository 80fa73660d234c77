"""HTML from plain text and figures. Every piece of text is escaped here, and only here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: 0 }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .5rem; border-bottom: 1px solid #ddd }
nav a { margin-right: 1rem; color: #0072b2; white-space: nowrap }
figure { margin: 1rem 0; break-inside: avoid }
img { width: 100% }
figcaption, .note { color: #555; font-size: .9rem }
.drifts, .still, .untested, .warning { padding: .6rem 1rem; border-left: 5px solid }
.drifts, .still, .untested { font-size: 1.1rem; font-weight: 600 }
.drifts { background: #fdf0e6; border-color: #d55e00 }
.still { background: #e8f6f1; border-color: #009e73 }
.untested { background: #f2f2f2; border-color: #888 }
li { margin: .3rem 0 }
.warning { background: #fdf6e3; border-color: #e69f00 }
summary { cursor: pointer; margin: .5rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums;
  margin: 1rem 0 }
section { overflow-x: auto }
th, td:first-child, details td:not(:last-child) { white-space: nowrap }
th, td { text-align: left; padding: .2rem 1.5rem .2rem 0; border-bottom: 1px solid #eee }
.fixes { width: 100%; table-layout: fixed; overflow-wrap: break-word }
.fixes td, .fixes th { white-space: normal !important; vertical-align: top;
  padding: .4rem .8rem .4rem 0 }
.fixes th:nth-child(1) { width: 2% }
.fixes th:nth-child(2), .fixes th:nth-child(5) { width: 10% }
.fixes th:nth-child(3) { width: 30% }
.fixes td:nth-child(2), .fixes td:nth-child(3) { font-weight: 600 }
td small { display: block; color: #555; font-weight: normal; white-space: nowrap }
.fixes td:nth-child(3) small { white-space: normal }
"""


def document(title: str, subtitle: str, warnings: list[str], sections: dict[str, list[str]]) -> str:
    """A page that loads nothing and runs nothing. `sections` maps headings to markup."""
    top = paragraph(subtitle, "note") + "".join(paragraph(text, "warning") for text in warnings)
    links = "".join(f'<a href="#s{i}">{escape(name)}</a> ' for i, name in enumerate(sections))
    body = "\n".join(
        f'<section><h2 id="s{i}">{escape(name)}</h2>\n{"".join(parts)}</section>'
        for i, (name, parts) in enumerate(sections.items())
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{_CSS}</style></head>
<body><h1>{escape(title)}</h1>{top}<nav>{links}</nav>
{body}
</body></html>
"""


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>\n'


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> str:
    """A cell that is a pair has a second line in small type."""

    def cell(value: object) -> str:
        if isinstance(value, tuple):
            return f"{escape(value[0])} <small>{escape(value[1])}</small>"
        return escape(str(value))

    def row(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{cell(value)}</{tag}>' for value in cells)}</tr>\n"

    body = "".join(row("td", cells) for cells in rows)
    return f'<table class="{kind}">{row("th", headings)}{body}</table>\n'


def folded(summary: str, markup: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{markup}</details>\n"


def picture(figure: Figure, name: str, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=250, metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img alt="{escape(name)}" src="{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>\n"
    )
