"""A report as HTML."""

import base64
import html

from mcpde.runtime.report import Report
from mcpde.storage.table import closing_line, table_rows
from mcpde.storage.text import printable

MOST_ROWS = 60


def as_html(report: Report, png: bytes | None = None) -> str:
    """The table, below the picture of a field if one is given."""

    def text(words: str) -> str:
        return html.escape(printable(words)).replace("$", "<span>$</span>")  # a notebook reads $...$ as mathematics

    header, *rows = table_rows(report, MOST_ROWS)
    lines = ["<tr>" + "".join(f"<th>{text(cell)}</th>" for cell in header) + "</tr>"]
    lines += ["<tr>" + "".join(f"<td>{text(cell)}</td>" for cell in row) + "</tr>" for row in rows]
    remarks = [closing_line(report), *(f"note: {note}" for note in report.notes)]
    below = [f"<div>{text(remark)}</div>" for remark in remarks]
    below += [f"<div><strong>warning:</strong> {text(warning)}</div>" for warning in report.warnings]
    source = f"data:image/png;base64,{base64.b64encode(png or b'').decode()}"
    image = f'<img alt="The field and its error" src="{source}">' if png else ""
    return f"<div>{image}<table>{''.join(lines)}</table>{''.join(below)}</div>"
