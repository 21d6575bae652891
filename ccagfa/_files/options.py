"""What a file cannot always say about itself."""

import codecs
from dataclasses import dataclass

AUTO = "auto"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_groups`, which documents them."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | str | None = AUTO
    sample_column: int | str | None = AUTO
    select: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except LookupError:
                raise ValueError(f"unknown encoding {self.encoding!r}") from None
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"separator must be one character or 'tab', not {self.separator!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.header_row not in (AUTO, None) and not _is_position(self.header_row):
            raise ValueError(f"header_row must be a number from 1 or None, not {self.header_row!r}")
        column = self.sample_column
        if not (column is None or isinstance(column, str) or _is_position(column)):
            raise ValueError(f"sample_column must be a name, a number from 1 or None: {column!r}")

    @property
    def delimiter(self) -> str | None:
        return self.separator and _SEPARATOR_NAMES.get(self.separator, self.separator)


def _is_position(value: object) -> bool:
    return type(value) is int and value >= 1
