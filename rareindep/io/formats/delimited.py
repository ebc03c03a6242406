"""CSV and its relatives, parsed by Arrow one block at a time, so that nothing is read ahead.

Opening a file finds its layout from the first lines, by the rules of `layout.py`. Each pass then
cuts the text into pieces that end where a row ends, tidies them, and hands them to Arrow.

A file is *padded* if spaces beside a delimiter only align the columns, and belong to no cell. A
column's *hint* says how its cells are wanted: as text, as whole numbers, or with a decimal mark.
"""

import re
from collections.abc import Generator, Mapping
from contextlib import closing
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from rareindep.errors import FileError
from rareindep.io.cells import MISSING
from rareindep.io.formats import layout
from rareindep.io.formats.streams import CTRL_Z, OpenFile, Utf8Reader, marked_encoding
from rareindep.io.source import WHOLE_NUMBERS, Block, Hint, Source, shown, the_option
from rareindep.io.table import ReadOptions
from rareindep.messages import Message, Note

# Each of these sizes is a choice.
FIRST_BLOCK_BYTES = 1 << 17  # This is small, because each of its cells is examined as text.
BLOCK_BYTES = 1 << 21
_BYTES_PER_COLUMN = 3000  # A wide file needs larger blocks, since each column has a fixed cost.
_LEAST_BYTES_PER_THREAD = 1 << 18
_LONGEST_ROW_BYTES = 1 << 25
_LEAST_SAMPLE_BYTES = 1 << 16
_LEAST_SAMPLE_LINES = 20

_NOT_A_TABLE = re.compile(r"\s*(<(!doctype|html|\?xml)|\{\s*\"|\[\s*\{|%PDF)", re.IGNORECASE)
# For Excel, a file may name its delimiter in a first line such as "sep=;".
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
# A cell in quotes is matched whole, so that no space within it is taken for padding.
# Here and below, a group before *+ or ++ is atomic, (?>...), or else Python before 3.11.5 matches
# it wrongly: https://github.com/python/cpython/issues/100061
_IN_QUOTES = rb'"(?>[^"]++|"")*+"?'
_QUOTED_OR_SPARE_SPACES = re.compile(rb"(?<=[ \n])(?:(%b)| +)| +(?=\n)" % _IN_QUOTES)
_QUALTRICS_IDS = re.compile(r"""\{["']ImportId["']:""")
_NULL_SPELLINGS = {form for word in MISSING for form in (word, word.upper(), word.title())}


class DelimitedSource(Source):
    """A text table. `start` is the file's first bytes, which may show its encoding."""

    delimiter: str

    def __init__(self, file: OpenFile, start: bytes, options: ReadOptions) -> None:
        super().__init__()
        self._file = file
        self._options = options
        self._encoding = marked_encoding(start, options.encoding)
        self._has_guessed_encoding = False

        # Spaces around a delimiter are padding, unless the header shows that each space counts.
        self._is_padded = True
        # Arrow builds a lookup table of these per column and block, so others are added when met.
        self._null_spellings = {"", "NA", "?"}

        text = self._read_first_lines()
        if _NOT_A_TABLE.match(text):
            raise FileError(
                "The file is a web page, XML, JSON or PDF. Save the table as CSV, Parquet or xlsx."
            )

        named_delimiter = options.delimiter
        sep_line = _SEP_LINE.match(text)
        if sep_line:
            named_delimiter = named_delimiter or sep_line[1]
            text = text[sep_line.end() :]

        # If every line looks like a comment, they are rather rows that start with such a mark.
        comments, body = layout.split_comments(text)
        if not body.strip():
            comments = []
            body = text

        if named_delimiter:
            self.delimiter = layout.checked_delimiter(named_delimiter)
        else:
            self.delimiter = layout.detect_delimiter(body)
        self._compile_patterns()

        self.header, self._lines_above_data = self._read_header(comments, body)
        if len(self.header) == 1:
            self.doubt = Message("No delimiter was found: set ", the_option("delimiter"), ".")

    def blocks(self, wanted: Mapping[int, Hint]) -> Generator[Block, None, None]:
        """Parse the file piece by piece, and yield the wanted columns of each piece with rows."""
        with closing(self._pieces_of_whole_rows()) as pieces:
            for first_line, data in pieces:
                table = self._parse(data, first_line, wanted)
                if table.num_rows:
                    columns = table.combine_chunks().to_batches()[0]
                    cells = dict(zip(wanted, columns, strict=True))
                    yield Block(cells, partial(self._place, data, first_line))

    # Opening the file
    # ----------------

    def _read_first_lines(self) -> str:
        """Read enough whole lines to show the layout, however many comments come first."""
        data = b""
        with self._file.unpacked() as stream:
            reader = Utf8Reader(stream, self._encoding, self._note_encoding_guess)
            while (
                _count_lines_below_comments(data) < _LEAST_SAMPLE_LINES
                and len(data) < _LONGEST_ROW_BYTES
            ):
                size = max(_LEAST_SAMPLE_BYTES, len(data))
                piece = reader.read(size, line=data.count(b"\n") + 1)
                if piece is None:
                    return data.decode().rstrip(CTRL_Z) + "\n"
                data += piece

        end_of_last_line = data.rfind(b"\n") + 1
        return data[:end_of_last_line].decode()

    def _note_encoding_guess(self, note: Note) -> None:
        """Keep the first guess at the encoding, which every pass over the file makes again.

        It becomes a note, and also the `doubt` that is quoted if a column's name is not found.
        """
        if not self._has_guessed_encoding:
            self._has_guessed_encoding = True
            self.doubt = note
            self.note(note)

    def _compile_patterns(self) -> None:
        """Prepare the regular expressions that depend on the delimiter."""
        mark = re.escape(self.delimiter.encode())
        self._empty_row = re.compile(rb'\n(?>[ \t%b]|"")++(?=\n)' % mark)
        self._padded_quote = re.compile(rb'[\n%b] +"' % mark)
        self._cell_in_quotes = re.compile(rb"([\n%b]) *(%b)" % (mark, _IN_QUOTES))

        # This matches up to the first quote that opens a cell and is not closed at a cell's end.
        no_quotes = rb'[^"]++'
        quote_within_cell = rb'(?<=[^\n%b])"' % mark
        quoted_cell = rb'"(?>[^"]++|"")*+"(?= *+(?:[\n%b]|\Z))' % mark
        quoted_start_of_cell = rb'"[^"\n]*+"'
        any_of_them = b"|".join([no_quotes, quote_within_cell, quoted_cell, quoted_start_of_cell])
        self._closed_quotes = re.compile(rb"(?>%b)*+" % any_of_them)

    def _read_header(self, comments: list[str], text: str) -> tuple[list[str], int]:
        """Give the header, and the number of lines above the first row of data.

        `comments` are the lines of comment at the top, and `text` is the file's start with those
        lines emptied. Skipped titles get a note, and comments just below the header are skipped
        too.
        """
        tidy_text = self._tidy(text.encode()).decode()
        sample = list(islice(layout.records(tidy_text, self.delimiter), layout.SAMPLE_ROWS))
        rows = [record.cells for record in sample]
        if not any(cell.strip() for row in rows for cell in row):
            raise FileError("The file is empty. Check that it was saved or copied completely.")

        header, table_start, data_start = self._locate_table(comments, rows)
        _refuse_qualtrics_rows(sample[data_start : data_start + 2])

        has_header_row = data_start > table_start
        if table_start > 0 or any(comments):
            first_line = sample[table_start].lines_before + 1
            self._note_text_above(comments, rows[0], first_line, has_header_row)

        if has_header_row:
            lines_above_data = sample[table_start].lines_to_end
        else:
            lines_above_data = sample[table_start].lines_before

        comments_below = []
        if self._options.header:
            for record in sample[data_start:]:
                if not layout.is_comment_below_header(record.cells, len(header)):
                    break
                comments_below.append(self.delimiter.join(record.cells))
                lines_above_data = record.lines_to_end

            data_rows = rows[data_start + len(comments_below) :]
            data_text = text.split("\n", lines_above_data)[-1]
            header = self._fit_header(header, data_rows, data_text)

        self._read_qiime_types(comments + comments_below)
        return header, lines_above_data

    def _locate_table(
        self, comments: list[str], rows: list[list[str]]
    ) -> tuple[list[str], int, int]:
        """Give the header, the first row of the table, and the first row of its data.

        The two rows are the same where the header is a comment, or there is none.
        """
        if not self._options.header:
            start = next((index for index, row in enumerate(rows) if len(row) > 1), 0)
            return [""] * layout.usual_width(rows[start:]), start, start

        header = layout.commented_header(comments, rows, self.delimiter)
        if header:
            return header, 0, 0

        start = layout.find_header(rows)
        return rows[start], start, start + 1

    def _note_text_above(
        self, comments: list[str], top_row: list[str], first_line: int, has_header_row: bool
    ) -> None:
        """Note that the table starts only at `first_line`, and quote the first text above it."""
        title = next(filter(None, comments), self.delimiter.join(top_row))
        title = title.strip(self.delimiter)

        # Without a header row, the header may have been taken from that text.
        verb = "is skipped" if has_header_row else "holds no data"
        self.note(f"The text above line {first_line} {verb}: {shown(title)}.")

    def _read_qiime_types(self, comments: list[str]) -> None:
        """Take the columns that QIIME 2's row of types calls categorical as categories."""
        for line in comments:
            if line.startswith(layout.QIIME_TYPES):
                for index, column_type in enumerate(line.split(self.delimiter)):
                    if column_type.strip().lower() == "categorical":
                        self.categories[index] = None

    def _fit_header(self, header: list[str], rows: list[list[str]], text: str) -> list[str]:
        """Give the header a cell for each column, also for row names. `text` is that of `rows`.

        Most rows may have one cell more than the header `a,b`. Either they start with a row name,
        as R writes `r1,1,2`, or they end with a spare delimiter, as in `1,2,`. Row names are set
        apart from the features, with a note. The reader then also learns whether the file is
        *padded*: whether several spaces in a row count as one delimiter.
        """
        # R parts cells by one space, and an empty cell then shows only as one more.
        unpadded_rows = layout.first_rows(text, self.delimiter, len(rows), is_padded=False)
        unpadded_widths = {len(row) for row in unpadded_rows}
        each_space_counts = self.delimiter == " " and unpadded_widths == {len(header) + 1}

        if each_space_counts:
            longer_rows = unpadded_rows
        else:
            longer_rows = [row for row in rows if len(row) == len(header) + 1]
        if len(longer_rows) <= len(rows) / 2:
            return layout.fit_header(header, rows)

        # A file with a row per feature is expected to name its rows.
        has_last_values = any(row[-1].strip() for row in longer_rows)
        names_features = self._options.features_in_rows and has_last_values
        first_line = text.lstrip("\n").partition("\n")[0]
        if names_features or layout.has_row_names(header, longer_rows, first_line, self.delimiter):
            self._is_padded = not each_space_counts
            self.set_apart[0] = "row names"
            self.note("The header has no cell for the first column, which is taken as row names.")
            return ["", *header]

        if layout.could_be_row_names(header, longer_rows):
            self.note(
                "The rows have one cell more than the header, and their last is taken as empty. "
                "If their first cells are row names, put a name at the start of the header."
            )
        return layout.fit_header(header, rows)

    # Going through the rows
    # ----------------------

    def _pieces_of_whole_rows(self) -> Generator[tuple[int, bytes], None, None]:
        """Yield pieces of the data that end where a row ends, each with its first line's number."""
        size_for_width = min(_BYTES_PER_COLUMN * len(self.header), 8 * BLOCK_BYTES)
        full_size = max(BLOCK_BYTES, size_for_width)
        size = FIRST_BLOCK_BYTES

        line = 1
        unfinished_row = b""
        is_at_end = False
        with self._file.unpacked() as stream:
            reader = Utf8Reader(stream, self._encoding, self._note_encoding_guess)
            while not is_at_end:
                piece = reader.read(size, line + unfinished_row.count(b"\n"))
                if piece is None:
                    is_at_end = True
                    data = unfinished_row.rstrip(CTRL_Z.encode()) + b"\n"
                else:
                    data = unfinished_row + piece

                n_lines_to_skip = self._lines_above_data + 1 - line
                if n_lines_to_skip > 0:
                    *skipped_lines, data = data.split(b"\n", n_lines_to_skip)
                    line += len(skipped_lines)

                whole_rows, unfinished_row = self._split_after_last_row(data)
                if whole_rows:
                    yield line, whole_rows
                    line += whole_rows.count(b"\n")
                    size = full_size

                if (is_at_end and unfinished_row) or len(unfinished_row) > _LONGEST_ROW_BYTES:
                    raise FileError(
                        f'The row on line {line} does not end: a quote (") is not closed, or the '
                        "file is cut short. Correct that line."
                    )

    def _split_after_last_row(self, data: bytes) -> tuple[bytes, bytes]:
        """Give the whole rows, tidied, and what follows. A line break in quotes ends no row."""
        end_of_lines = data.rfind(b"\n") + 1
        lines = self._tidy(data[:end_of_lines])

        # Go back to the line before an open quote, until all quotes up to there are closed.
        end_of_rows = len(lines)
        if b'"' in lines:
            while True:
                closed = self._closed_quotes.match(lines, 0, end_of_rows)
                if closed is None or closed.end() == end_of_rows:
                    break
                end_of_rows = lines.rfind(b"\n", 0, closed.end()) + 1

        return lines[:end_of_rows], lines[end_of_rows:] + data[end_of_lines:]

    def _tidy(self, data: bytes) -> bytes:
        """Empty the rows that hold only delimiters, and remove spaces that Arrow would misread.

        Those are the extra spaces where a space is the delimiter, and else the spaces before an
        opening quote. No line is removed, so that messages give the right line numbers.
        """
        # With a line break before it, the first line matches the patterns like any other.
        data = self._empty_row.sub(b"\n", b"\n" + data)

        if not self._is_padded:
            return data[1:]

        has_quotes = b'"' in data
        if self.delimiter != " ":
            # The searches go from the quickest to the slowest.
            if has_quotes and b' "' in data and self._padded_quote.search(data):
                data = self._cell_in_quotes.sub(rb"\1\2", data)
        elif has_quotes:
            data = _QUOTED_OR_SPARE_SPACES.sub(rb"\1", data)
        else:  # This does the same several times as fast.
            data = re.sub(rb"  +", b" ", data)
            data = data.replace(b"\n ", b"\n").replace(b" \n", b"\n")
        return data[1:]

    def _parse(self, data: bytes, first_line: int, wanted: Mapping[int, Hint]) -> pa.Table:
        """Split rows into the wanted columns: as numbers where hinted, or else all as text."""
        # Arrow's threads get memory of their own: releasing Python's at exit aborts the process.
        buffer = pa.allocate_buffer(len(data))
        memoryview(buffer).cast("B")[:] = data
        has_quotes = b'"' in data

        # Arrow takes one decimal mark for all columns. Those with the other one stay text.
        decimal = next((hint for hint in wanted.values() if hint in (".", ",")), ".")
        type_of_hint = {decimal: pa.float64(), WHOLE_NUMBERS: pa.int64()}
        text_type = pa.string()
        hinted_types = {index: type_of_hint.get(hint, text_type) for index, hint in wanted.items()}

        # Two halves keep two threads busy. Whatever fails there is parsed again, whole and as text.
        try:
            return self._read_csv(buffer, hinted_types, decimal, has_quotes, n_parts=2)
        except pa.ArrowInvalid:
            # A word such as N/A may be the cause. If so, later pieces will read it as null.
            self._null_spellings |= {word for word in _NULL_SPELLINGS if word.encode() in data}

        text_types = dict.fromkeys(wanted, text_type)
        try:
            return self._read_csv(buffer, text_types, decimal, has_quotes, n_parts=1)
        except pa.ArrowInvalid:
            raise self._ragged_error(data, first_line) from None

    def _read_csv(
        self,
        buffer: pa.Buffer,
        types: Mapping[int, pa.DataType],
        decimal: str,
        has_quotes: bool,
        n_parts: int,
    ) -> pa.Table:
        """Have Arrow parse the columns that `types` lists. It knows them by their positions."""
        read_options = pa.csv.ReadOptions(
            column_names=[str(index) for index in range(len(self.header))],
            block_size=max(buffer.size // n_parts + 1, _LEAST_BYTES_PER_THREAD),
        )
        parse_options = pa.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=has_quotes)
        convert_options = pa.csv.ConvertOptions(
            column_types={str(index): column_type for index, column_type in types.items()},
            include_columns=[str(index) for index in types],
            null_values=list(self._null_spellings),
            decimal_point=decimal,
            check_utf8=False,  # Utf8Reader has seen to that.
        )
        stream = pa.BufferReader(buffer)
        return pa.csv.read_csv(stream, read_options, parse_options, convert_options)

    def _ragged_error(self, data: bytes, first_line: int) -> FileError:
        """Find the first row with too few or too many cells, and say how to mend it."""
        width = len(self.header)
        records = layout.records(data.decode(), self.delimiter, self._is_padded)
        ragged = next((record for record in records if len(record.cells) != width), None)
        if ragged is None:
            return FileError(
                f"A row from line {first_line} on does not have {width} cells. Check its quotes."
            )

        n_cells = len(ragged.cells)
        if n_cells < width:
            fix = Message(
                "Complete or remove that line; if it is the last, the file may be cut short."
            )
        else:
            fix = Message(
                f"Put quotes around cells that contain {self.delimiter!r}, or set ",
                the_option("delimiter"),
                ".",
            )

        line = first_line + ragged.lines_before
        cells = "1 cell" if n_cells == 1 else f"{n_cells} cells"
        row = shown(self.delimiter.join(ragged.cells))
        return FileError(f"Line {line} has {cells} where the table has {width}: {row}.\n", fix)

    def _place(self, data: bytes, first_line: int, row: int) -> str:
        """Find the line on which a row of this piece starts, which Arrow does not tell."""
        records = layout.records(data.decode(), self.delimiter, self._is_padded)
        record = next(islice(records, row, None), None)
        if record is None:
            return f"a line after {first_line}"
        return f"line {first_line + record.lines_before}"


def _refuse_qualtrics_rows(first_rows: list[layout.ParsedRow]) -> None:
    """Refuse the questions and their ids that Qualtrics writes below the columns' names."""
    for row in first_rows:
        if any(_QUALTRICS_IDS.match(cell) for cell in row.cells):
            raise FileError(
                f"The header has several rows, down to line {row.lines_to_end}, as in an export "
                "from Qualtrics. Keep the row of names, and delete the questions and the ImportIds."
            )


def _count_lines_below_comments(data: bytes) -> int:
    """Count the whole lines that follow the comments and empty lines at the top of a file."""
    _, body = layout.split_comments(data.decode())
    return body.lstrip("\n").count("\n")
