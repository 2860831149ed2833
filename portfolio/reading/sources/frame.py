"""What programs print round the rows of a text table: rules, repeated headers, prompts, and counts of the rows.

Such lines are no policies. A count is held against the rows read, so that a file cut short is refused.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import pairwise

from engine.errors import InputError

_RULE = r"(?=.*--)[-+=|,;:\t ]+"
_COUNTS = (
    r"\((\d{1,12}) [^\d,;|\t]+\)",  # sqlcmd and psql, in any language.
    r"(\d{1,12}) (?:rows?|records?|zeilen?)(?:\(s\))? (?:selected|in set|returned|affected|ausgewählt)\b.*",
    r"numlines[,;\t ]+(?P<ahead>\d{1,12})",
)
_REMARKS = r"(?:SQL|db2 =|mysql)>.*|(?:Completion time|Elapsed|Time): [\d:.T+ -]+(?:ms.*|Z)?|##END##|```\w*"
_PROPHET_REMARKS = r"(?:VARIABLE_TYPES|OUTPUT_FORMAT)\b.*"
_FRAME = re.compile("|".join([_RULE, *_COUNTS, _REMARKS, _PROPHET_REMARKS]), re.IGNORECASE)
_LONGEST_LINE = 100_000


def frame_line(line: str, separator: str) -> re.Match[str] | None:
    return _FRAME.fullmatch(line.strip().rstrip(separator)) if len(line) < _LONGEST_LINE else None


class Frame:
    """Tells the frame from the rows, during one pass over a file."""

    def __init__(self, rows: list[list[str]], lines: list[str], header: int, separator: str, name: str) -> None:
        """From the top of the file: its `rows`, their `lines` as written, and which is most like a header."""
        self._separator, self._name = separator, name
        marks = [row[0].strip() if len(row) > 2 else "" for row in rows]
        marked = [index for index, mark in enumerate(marks) if mark in ("!", "&") and "*" in marks[index:]]
        self._is_marked = bool(marked)
        """In Prophet's model points, `!` starts the header and `*` each row."""
        self.header = header = marked[0] if marked else header
        below = "".join(lines[header + 1 : header + 2]).rstrip("\n")
        self._is_ruled = bool(re.fullmatch(_RULE, below))
        self.is_plain = not (self._is_marked or self._is_ruled)
        """Whether nothing but its names shows where the header ends."""
        self.top = header + 1 + self._is_ruled
        """How many rows come before the first of data."""
        is_aligned = self._is_ruled and separator == " " and not below.strip("- ")
        self._starts = [dashes.start() for dashes in re.finditer("-+", below)] if is_aligned else []
        self.headers = self._aligned(lines[header]) or rows[header]
        above = [frame_line(line, separator) for line in lines[:header]]
        # Any other count above the header is that of an earlier statement.
        self._stated = [int(match["ahead"]) for match in above if match and match["ahead"]]
        self._rows = self._misfits = 0

    def may_be_in(self, block: str) -> bool:
        """Whether a line of the frame may be as wide as the rows, and so pass for one."""
        if self._is_marked:
            return block.count("\n*") + block.startswith("*") < block.count("\n")
        last_lines = block[-5000:].split("\n")[-5:]
        return (self._is_ruled and "--" in block) or any(frame_line(line, self._separator) for line in last_lines)

    def rows(self, block: str) -> Iterator[list[str]]:
        """The block's rows, and an empty one for each line of the frame."""
        if self._starts:
            pairs = ((self._aligned(line) or line.split(), line) for line in block.split("\n")[:-1])
        else:
            reader = csv.reader(io.StringIO(block), delimiter=self._separator, skipinitialspace=True)
            pairs = ((row, self._separator.join(row)) for row in reader)
        for row, line in pairs:
            if match := frame_line(line, self._separator):
                self._stated += [int(count) for count in match.groups() if count]
            is_remark = self._is_marked and row[:1] != ["*"] and 2 * sum(map(bool, row)) < len(self.headers)
            yield [] if match or is_remark or (self._is_ruled and row == self.headers) else row

    def count(self, rows: int, fit: bool) -> None:
        self._rows, self._misfits = self._rows + rows * fit, self._misfits + rows * (not fit)

    def check_count(self) -> None:
        possible = range(self._rows, self._rows + self._misfits + 1)
        if self._stated and not any(count in possible for count in (*self._stated, sum(self._stated))):
            raise InputError(
                f"{self._name} says that it has {self._stated[-1]:,} rows, but {self._rows:,} were found. Export it "
                "again. If rows were removed on purpose, remove the line with the count too."
            )

    def _aligned(self, line: str) -> list[str] | None:
        """Cells that stand under a rule may be blank, or hold spaces. None if the line does not keep to the columns."""
        line, starts = line.expandtabs(), self._starts[1:]
        if not starts or len(line) <= starts[0] or any(line[start - 1 : start].strip() for start in starts):
            return None
        return [line[start:end].strip() for start, end in pairwise([0, *starts, len(line)])]
