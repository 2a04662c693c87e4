"""A result as HTML."""

import base64
import html
import io

from mcpde.output.result import Result
from mcpde.output.tables import closing_line, printable, table_rows

MOST_ROWS = 60


def as_html(result: Result) -> str:
    def text(words: str) -> str:
        return html.escape(printable(words)).replace("$", "<span>$</span>")  # a notebook reads $...$ as mathematics

    header, *rows = table_rows(result, MOST_ROWS)
    lines = ["<tr>" + "".join(f"<th>{text(cell)}</th>" for cell in header) + "</tr>"]
    lines += ["<tr>" + "".join(f"<td>{text(cell)}</td>" for cell in row) + "</tr>" for row in rows]
    remarks = [closing_line(result), *(f"note: {note}" for note in result.notes)]
    below = [f"<div>{text(remark)}</div>" for remark in remarks]
    below += [f"<div><strong>warning:</strong> {text(warning)}</div>" for warning in result.warnings]
    return f"<div>{_image(result) if result._field else ''}<table>{''.join(lines)}</table>{''.join(below)}</div>"


def _image(result: Result) -> str:
    from matplotlib.figure import Figure

    from mcpde.output.pictures import fill_figure

    figure, png = Figure(layout="constrained"), io.BytesIO()
    fill_figure(figure, result, None)
    figure.savefig(png, format="png", dpi=80, bbox_inches="tight")
    return (
        f'<img alt="The field and its error" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
    )
