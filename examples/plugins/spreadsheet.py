"""An Excel workbook, as a writer for mcpde: `mcpde solve FILE --plugin spreadsheet.py -o result.xlsx`."""

import math
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import mcpde
from mcpde.plugin import InputError, Writer

MCPDE_API = 2
SCHEMAS, KIND = "http://schemas.openxmlformats.org", "application/vnd.openxmlformats"
MAIN, LINKS = f'xmlns="{SCHEMAS}/spreadsheetml/2006/main"', f"{SCHEMAS}/officeDocument/2006/relationships"
LINK = f'<Relationships xmlns="{SCHEMAS}/package/2006/relationships"><Relationship Id="a" %s/></Relationships>'
PART = f'<Override PartName="/%s" ContentType="{KIND}-officedocument.spreadsheetml.%s+xml"/>'
FRAME = {
    "[Content_Types].xml": f'<Types xmlns="{SCHEMAS}/package/2006/content-types">'
    f'<Default Extension="rels" ContentType="{KIND}-package.relationships+xml"/>'
    f"{PART % ('xl/workbook.xml', 'sheet.main')}{PART % ('xl/sheet.xml', 'worksheet')}</Types>",
    "_rels/.rels": LINK % f'Type="{LINKS}/officeDocument" Target="xl/workbook.xml"',
    "xl/_rels/workbook.xml.rels": LINK % f'Type="{LINKS}/worksheet" Target="sheet.xml"',
    "xl/workbook.xml": f'<workbook {MAIN} xmlns:r="{LINKS}"><sheets><sheet name="mcpde" sheetId="1" r:id="a"/>'
    "</sheets></workbook>",
}


@mcpde.register
class Spreadsheet(Writer):
    """An Excel workbook, with a row for each estimate."""

    name, suffixes = "spreadsheet", (".xlsx",)

    def write(self, path: Path, result: mcpde.Result) -> None:
        if len(result.estimates) >= 2**20:
            raise InputError("a sheet holds about a million rows, and this result has more; use .nc")
        table = result.to_xarray().to_dataframe().dropna(subset="samples").reset_index(drop=result.grid is None)
        rows = [table.columns, *table.itertuples(index=False)]
        sheet = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
            for name, text in FRAME.items():
                book.writestr(name, text)
            book.writestr("xl/sheet.xml", f"<worksheet {MAIN}><sheetData>{sheet}</sheetData></worksheet>")


def cell(value: str | float) -> str:
    if isinstance(value, str):  # as a string, so that it is never taken for a formula
        return f'<c t="inlineStr"><is><t>{escape("".join(filter(str.isprintable, value)))}</t></is></c>'
    return f"<c><v>{float(value)!r}</v></c>" if math.isfinite(value) else "<c/>"
