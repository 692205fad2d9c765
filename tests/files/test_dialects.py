"""Random tables in random dialects give their numbers back, or are refused."""

import random
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from hdg_burgers import InputError, Table

CASES = 150
TITLES = ["Gauge 7", "Position|51.5|0.12", "Date|2021-03-04", "# x is 3", "", "Units|SI", "x|0.5"]
NOTES = ["ok", "", "dry", "#2", '5" pipe', "a, b; c", "two\nlines", "x", "n/a"]
DATES = {
    "%Y-%m-%d %H:%M": None,
    "%Y-%m-%dT%H:%M:%SZ": None,
    "%d.%m.%Y %H:%M": None,
    "%d %b %Y %H:%M": None,
    "%d/%m/%Y %H:%M": "dmy",
    "%m/%d/%Y %I:%M %p": "mdy",
    "%m/%d/%y %H:%M": "mdy",
}


class Record:
    """A table, and a dialect to write it in.

    Attributes:
        keys: The keys that state the dialect.
        rows: The fields of each row, by heading.
    """

    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.delimiter = draw.choice([",", ";", "\t", "|", " "])
        self.mark = draw.choice(".,")
        self.thousands = draw.choice(["", "", "'", ".,".replace(self.mark, "")])
        self.drops_zeros = draw.random() < 0.5
        self.quotes_all = draw.random() < 0.2
        self.keys = {"decimal": self.mark}
        count = draw.randint(3, 9)
        places = draw.choice([0, 1, 3, 3, 6])
        size = 10 ** (places + draw.randint(0, 7))
        values = [Decimal(draw.randint(-size, size)).scaleb(-places) for _ in range(count)]
        self.values = [float(value) for value in values]
        self.columns = {
            draw.choice(["t", "Time", "time (s)", "T"]): self._times(count),
            draw.choice(["flow", "Flow [m3/s]", "Débit"]): [self._number(v) for v in values],
        }
        if draw.random() < 0.5 and self.delimiter != " ":
            self.columns["note"] = draw.choices(NOTES, k=count)
        if draw.random() < 0.3:
            self.columns["sensor"] = draw.choices(["#1", "#22", "A2", "B"], k=count)
        self.headings = draw.sample(list(self.columns), len(self.columns))

    def _times(self, count):
        draw = self.random
        steps = sorted(draw.sample(range(1, 4000), count - 1))
        if draw.random() < 0.6:
            places = draw.choice([0, 2, 3])
            times = [Decimal(step).scaleb(-places) for step in [0, *steps]]
            self.times = [float(time) for time in times]
            return [self._number(time) for time in times]
        layout = draw.choice(list(DATES))
        self.keys["date_format"] = DATES[layout]
        start = datetime(2021, draw.randint(1, 12), draw.randint(1, 28))
        self.times = [600.0 * step for step in [0, *steps]]
        return [(start + timedelta(seconds=time)).strftime(layout) for time in self.times]

    def _number(self, value):
        text = f"{value:,f}"
        if self.drops_zeros and "." in text:
            text = text.rstrip("0").rstrip(".")
        return text.translate(str.maketrans({",": self.thousands, ".": self.mark}))

    def line(self, fields):
        def quoted(field):
            is_plain = self.delimiter not in field and "\n" not in field and not self.quotes_all
            return field if is_plain else '"' + field.replace('"', '""') + '"'

        return self.delimiter.join(map(quoted, fields))

    def rows(self):
        columns = [self.columns[heading] for heading in self.headings]
        return [self.line(fields) for fields in zip(*columns, strict=True)]

    def save(self, path, rows):
        draw = self.random
        header = self.line(self.headings)
        lines = [title.replace("|", self.delimiter) for title in draw.sample(TITLES, 2)]
        lines = [*lines[: draw.randint(0, 2)], header]
        for row in rows:
            if draw.random() < 0.15:
                lines.append(draw.choice(["", "# t, in s", '# 3 "', header]))
            lines.append(row)
        text = draw.choice(["\n", "\r\n", "\r"]).join(lines) + draw.choice(["", "\n", "\n\n"])
        path.write_bytes(text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        return path

    def is_in(self, table):
        return (table.axes["t"].tolist(), table.values.tolist()) == (self.times, self.values)

    def could_be_decimals(self):
        """Whether every value reads as three decimals, which nothing tells from thousands."""
        flows = list(self.columns.values())[1]
        customary = "," if self.delimiter == ";" else "."
        return self.thousands == customary and any(flow[-4:-3] == customary for flow in flows)


@pytest.mark.parametrize("first", range(0, 4 * CASES, CASES))
def test_a_table_comes_back_or_a_key_is_asked_for(tmp_path, first):
    refused = 0
    for seed in range(first, first + CASES):
        record = Record(seed)
        file = record.save(tmp_path / "a.csv", record.rows())
        assert record.is_in(Table(file=file, **record.keys)), seed
        try:
            table = Table(file=file)
        except InputError as error:
            assert "line " in str(error) and any(key in str(error) for key in record.keys), seed
            refused += 1
        else:
            assert record.is_in(table) or record.could_be_decimals(), seed
    assert refused < CASES / 5


@pytest.mark.parametrize("first", range(0, 2 * CASES, CASES))
def test_a_damaged_row_never_vanishes(tmp_path, first):
    refused = 0
    for seed in range(first, first + CASES):
        record = Record(seed)
        draw = record.random
        heading = draw.choice(record.headings)
        row = draw.randrange(len(record.values))
        record.columns[heading][row] = "@"
        damage = draw.choice(['"', '"pipe', "NA", "", "#N/A", "12x", "1 to 2"])
        rows = [line.replace('"@"', "@").replace("@", damage) for line in record.rows()]
        try:
            table = Table(file=record.save(tmp_path / "a.csv", rows), **record.keys)
        except InputError:
            refused += 1
        else:
            assert record.is_in(table), seed
    assert CASES / 2 < refused < CASES
