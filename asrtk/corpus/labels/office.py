"""Excel workbooks and Word documents, turned into the text that the other readers take."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

from asrtk.base import limits
from asrtk.base.errors import AsrtkError
from asrtk.base.guard import note_input
from asrtk.base.text import tidy
from asrtk.corpus.labels.listings import Entries, MissingExtra, RecordingNames, UnreadableDocument
from asrtk.corpus.labels.tables import sheet_entries
from asrtk.corpus.labels.turns import opens_turn

_MOST_COLUMNS = 256  # a formatted row may claim all 16,384
# Tracked insertions count, and deletions do not. python-docx's own `text` leaves out both.
_TEXT_NODES = ".//w:r[not(ancestor::w:del or ancestor::w:moveFrom or ancestor::w:txbxContent)]/*"
_CHARACTERS = {"tab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[IO[bytes]]:
    note_input(path)
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that hold no words
            parts = zipfile.ZipFile(stream).infolist()
            if sum(part.file_size for part in parts) > limits.MAX_DOCUMENT_BYTES:
                raise AsrtkError(f"{path}: unpacks to over the limit of {limits.MAX_DOCUMENT_BYTES:,} bytes")
            yield stream
    except ImportError:
        raise MissingExtra(path) from None
    except AsrtkError:
        raise
    except Exception as error:  # the libraries pass on whatever zip, zlib and XML raise
        cause = getattr(error, "strerror", None) or f"is damaged, has a password, or is not {kind}"
        raise UnreadableDocument(f"{path}: {cause}") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:06.3f}"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(tidy(str(value)).replace("_x000D_", " ").split())


def _sheets(path: Path) -> list[str]:
    """Each visible sheet that is not empty, as tab-separated text with a line for each row."""
    with _opened(path, "an Excel workbook") as stream:
        import openpyxl

        sheets = []
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as workbook:
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # some programs write them wrongly
                text = io.StringIO()
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
                    map(_cell_text, row[:_MOST_COLUMNS]) for row in sheet.iter_rows(values_only=True)
                )
                if sheet.sheet_state == "visible" and text.getvalue().strip('\t\n"'):
                    sheets.append(text.getvalue())
        return sheets


def first_sheet(path: Path) -> str:
    return "".join(_sheets(path)[:1])


def workbook_entries(path: Path, names: RecordingNames) -> Entries:
    return sheet_entries(_sheets(path), path, names)


def _paragraph_text(paragraph: Any) -> str:
    nodes = ((node.tag.rpartition("}")[2], node.text) for node in paragraph.xpath(_TEXT_NODES))
    return tidy("".join((text or "") if tag == "t" else _CHARACTERS.get(tag, "") for tag, text in nodes))


def document_text(path: Path) -> str:
    """A line for each paragraph, and for each row of a table. Titles are not speech."""
    with _opened(path, "a Word document") as stream:
        import docx

        document, lines = docx.Document(stream), []
        title_styles = {
            style.style_id
            for style in document.styles
            if (style.name or "").startswith(("Title", "Subtitle", "Heading"))
        }
        blocks = "(.//w:p | .//w:tr)[not(ancestor::w:tr or ancestor::w:txbxContent)]"
        for block in document.element.body.xpath(blocks):
            if block.tag.endswith("}tr"):
                cells = (" ".join(map(_paragraph_text, cell.xpath(".//w:p"))) for cell in block.tc_lst)
                lines.append("\t".join(" ".join(cell.split()) for cell in cells))
            elif opens_turn(text := _paragraph_text(block)) or block.style not in title_styles:
                lines.append(text)
        return "\n".join(lines)


def document_entries(path: Path, names: RecordingNames) -> Entries:
    """A document may hold a table of recordings and their words."""
    return sheet_entries([document_text(path)], path, names)
