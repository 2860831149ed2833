"""One sheet in each format of workbook, from rows of text, numbers, `Percent`s and `NA`."""

import re
import struct
import zipfile

import xlsxwriter
import xlwt

NA = object()


class Percent(float):
    pass


def cells(rows):
    return (
        (row, column, cell) for row, each in enumerate(rows) for column, cell in enumerate(each) if cell is not None
    )


def xlsx(path, rows, merged=None, in_1904=False, hidden=None):
    """`merged` is a first row, a last row and a column. `hidden` is a row."""
    with xlsxwriter.Workbook(path, {"date_1904": in_1904}) as book:
        sheet, percent = book.add_worksheet("Book"), book.add_format({"num_format": "0.000%"})
        if hidden:
            sheet.set_row(hidden, options={"hidden": True})
        if merged:
            sheet.merge_range(merged[0], merged[2], merged[1], merged[2], "")
        for row, column, cell in cells(rows):
            if cell is NA:
                sheet.write_formula(row, column, "=NA()", None, "#N/A")
            else:
                sheet.write(row, column, cell, percent if isinstance(cell, Percent) else None)


def prefixed_xlsx(path, *content, **more):
    """As .NET's libraries write it, here without the cells' places where they follow one another."""
    xlsx(path, *content, **more)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for name in ("xl/workbook.xml", "xl/worksheets/sheet1.xml"):
        xml = re.sub(r'<c r="[AB]\d+"', "<c", parts[name]).replace('t="e"', "t='e'")
        parts[name] = re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")
    _zip(path, parts)


def xls(path, rows, merged=None, in_1904=False, hidden=None):
    book = xlwt.Workbook()
    book.dates_1904, sheet = in_1904, book.add_sheet("Book", cell_overwrite_ok=True)
    if hidden:
        sheet.row(hidden).hidden = True
    if merged:
        sheet.merge(*merged, merged[2])
    for row, column, cell in cells(rows):
        if cell is NA:
            sheet.row(row).set_cell_error(column, "#N/A!")
        else:
            sheet.write(
                row, column, cell, xlwt.easyxf(num_format_str="0.00%" if isinstance(cell, Percent) else "General")
            )
    book.save(path)


def xlsb(path, rows, merged=None, in_1904=False, hidden=None):
    def record(kind, content=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(content)]) + content

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(145)
    for row, column, cell in cells(rows):
        sheet += record(0, struct.pack("<I7xB5x", row, 0x10 * (row == hidden))) if column == 0 else b""
        kind, value = (
            (3, b"*") if cell is NA else (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
        )
        sheet += record(kind, struct.pack("<II", column, isinstance(cell, Percent)) + value)
    sheet += record(146) + (record(176, struct.pack("<4I", *merged, merged[2])) if merged else b"") + record(130)
    book = record(153, struct.pack("<I8x", in_1904)) + record(156, bytes(8) + text("rId1") + text("Book")) + record(144)
    styles = record(617, struct.pack("<I", 2)) + b"".join(record(47, struct.pack("<HH12x", 0, n)) for n in (0, 10))
    space = "http://schemas.openxmlformats.org"
    link = '<Relationships xmlns="{0}/package/2006/relationships"><Relationship Id="rId1" Type="{0}/officeDocument/2006/relationships/{1}" Target="{2}"/></Relationships>'  # noqa: E501
    parts = {
        "_rels/.rels": link.format(space, "officeDocument", "xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": link.format(space, "worksheet", "worksheets/sheet1.bin"),
        "xl/workbook.bin": book + record(157, bytes(26)) + record(132),
        "xl/styles.bin": styles + record(618),
        "xl/worksheets/sheet1.bin": sheet,
    }
    _zip(path, parts)


def ods(path, rows, merged=None, in_1904=False, hidden=None):
    def cell(value, place):
        span = f' table:number-rows-spanned="{merged[1] - merged[0] + 1}"' if merged and place == merged[::2] else ""
        if value is None:
            return "<table:table-cell/>"
        if value is NA:
            kind, value = 'table:formula="of:=NA()" office:value-type="string" office:string-value=""', "#N/A"
        elif isinstance(value, str):
            kind = 'office:value-type="string"'
        else:
            kind = (
                f'office:value-type="{"percentage" if isinstance(value, Percent) else "float"}" office:value="{value}"'
            )
        return f"<table:table-cell {kind}{span}><text:p>{value}</text:p></table:table-cell>"

    lines = ("".join(cell(value, (row, column)) for column, value in enumerate(each)) for row, each in enumerate(rows))
    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    filtered = ' table:visibility="filter"'
    content = (
        f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
        + '<table:null-date table:date-value="1904-01-01"/>' * in_1904
        + '<table:table table:name="Book">'
        + "".join(
            f"<table:table-row{filtered * (row == hidden)}>{line}</table:table-row>" for row, line in enumerate(lines)
        )
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    _zip(path, {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def _zip(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


WRITERS = [xlsx, prefixed_xlsx, xls, xlsb, ods]
