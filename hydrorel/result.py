"""The result of any evaluator or study, and its files."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd

from hydrorel.errors import InputError
from hydrorel.files import read_text, write_atomically
from hydrorel.findings import FORMAT, Findings

MAX_RESULT_BYTES = 256 * 2**20


@dataclass(repr=False, eq=False)
class Result(Findings):
    """`summary` maps names to estimates, and `tables` names to DataFrames."""

    files: dict[str, bytes] = field(default_factory=dict)
    """Further files that `save` writes, such as design.inp."""

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write result.json and a CSV file for each table, and return the paths."""
        contents = {f"{name}.csv": _csv(table) for name, table in self.tables.items()}
        contents |= self.files
        contents["result.json"] = self.to_json().encode()
        placed = {self._place(Path(folder) / name): content for name, content in contents.items()}
        write_atomically(placed)
        return list(placed)

    def _place(self, path: Path) -> Path:
        """Step aside from a file that the run read: sewers.csv may well be an input too."""
        inputs = [Path(name) for name in self.run.get("inputs", {})]
        while path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            path = path.with_stem(f"{path.stem}.result")
        return path

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a result.json, or the one in a folder."""
        file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
        try:
            document = json.loads(read_text(file, limit=MAX_RESULT_BYTES).content)
            if document["format"] > FORMAT:
                raise InputError("was written by a later hydrorel. Upgrade to open it.", file=str(file))
            return cls.from_dict(document)
        except json.JSONDecodeError as error:
            raise InputError(f"is not valid JSON: {error.msg}.", file=str(file), line=error.lineno) from None
        except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
            raise InputError("is not a result.json that hydrorel wrote.", file=str(file)) from None


def _csv(table: pd.DataFrame) -> bytes:
    cells = table.copy()
    for name in cells.select_dtypes(exclude=["number", "bool"]):
        cells[name] = cells[name].map(_cell)
    text = cells.rename(columns=_cell).to_csv(index=False, lineterminator="\r\n")
    # Excel takes a file for the local code page unless it starts with a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    text = "; ".join(map(str, value)) if isinstance(value, list | tuple) else value
    # A spreadsheet would run text that starts like a formula; the apostrophe keeps it text.
    if isinstance(text, str) and re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"-\d+(\.\d+)?", text):
        return f"'{text}"
    return text
