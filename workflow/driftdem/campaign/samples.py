"""The runs of a campaign, from experiment folders or from a sample sheet."""

import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from driftdem.errors import InputError, prefixed
from driftdem.events.folder import experiment_folder
from driftdem.files.output import Pathlike
from driftdem.files.sheet import MISSING, is_number, numbers, seconds
from driftdem.files.text import read_text

FILES = ("folder", "circuit", "dem", "events", "measurements", "sweep_bits", "flips")
LABELS = ("distance", "basis", "rounds", "patch", "time")
_SYNONYMS = {
    "name": ("sample", "sample_name", "run", "run_name"),
    "folder": ("directory", "dir", "path", "files"),
    "events": ("detection_events", "dets"),
    "sweep_bits": ("sweep",),
    "flips": ("obs", "observables", "obs_flips", "obs_flips_actual"),
    "distance": ("d", "code_distance"),
    "rounds": ("r", "cycles"),
    "time": ("clock_time", "clock", "timestamp", "date", "datetime", "start", "start_time"),
}
_COLUMNS = {name: name for name in ("name", *FILES, *LABELS)} | {
    synonym: name for name, synonyms in _SYNONYMS.items() for synonym in synonyms
}
_SHOTS = ("folder", "events", "measurements")  # a run names one of these
_PROPERTIES = ("properties.yml", "metadata.json")  # of Google's data sets of 2022 and 2024
_NO_NAME = re.compile(r"\W*(totals?|sum)?\W*", re.I)
_EXPONENT = re.compile(r"\d(\.\d+)?e\+?\d\d?", re.I)
_WHOLE_NUMBER = re.compile(r"\+?([1-9]\d{0,2}(?:[,' ’]\d{3})+|\d+)(?:[.,]0{1,2})?")


@dataclass(frozen=True)
class Run:
    """One experiment's `files` and `labels`, by column. A run with a `problem` cannot be used.

    A `time` stays as it was typed, and `order` is a number that sorts the runs by it.
    """

    name: str
    files: dict[str, Path]
    labels: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None


def from_folders(folders: Sequence[Pathlike]) -> list[Run]:
    """A run for each experiment folder. Any other folder stands for the experiments below it."""
    paths = [path for folder in folders for path in _experiments(Path(folder)) or [Path(folder)]]
    if not paths:
        raise InputError("no folder was named")
    paths = list({path.resolve(): Path(os.path.abspath(path)) for path in paths}.values())
    # Folders of one name, as from several days, are told apart by the folders that hold them.
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    names = (os.fsencode("/".join(path.parts[-depth:])).decode(errors="replace") for path in paths)
    return [_run(name, {"folder": path}, {}) for name, path in zip(names, paths, strict=True)]


def read_sheet(path: Pathlike) -> list[Run]:
    """The runs of a TSV or CSV file with a row for each. Its paths start from its own folder."""
    text = read_text(path)
    with prefixed(f"{path}: "):
        table = _table(text)
        labels = {name: _labels(table[name]) for name in LABELS if name in table}
        if labels.get("time"):
            times = pd.Series(labels["time"])
            order = numbers(times, ",") if times.map(is_number).all() else seconds(times)
            labels["order"] = order.to_dict()
        runs = []
        for line, row in table.iterrows():
            files = {k: _path(row[k], Path(path).parent) for k in FILES if row.get(k)}
            shots = next((row[k] for k in _SHOTS if row.get(k)), f"line {line}")
            given = {name: column[line] for name, column in labels.items() if line in column}
            runs.append(_run(unicodedata.normalize("NFC", row.get("name") or shots), files, given))
        name, count = Counter(run.name for run in runs).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} runs are called {name!r}; give each a name of its own")
    return runs


def _experiments(folder: Path) -> list[Path]:
    """The folders at or below this one that hold a circuit or shots."""
    if not folder.is_dir():
        return []
    with suppress(InputError):
        experiment_folder(folder)
        return [folder]
    inside = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    below = [found for path in inside for found in _experiments(path)]
    # A folder that has lost its circuit or its shots is still a run, to be named as a bad one.
    spoilt = any(path.suffix in (".stim", ".b8") or path.name in _PROPERTIES for path in inside)
    return [folder] if spoilt and not below else below


def _run(name: str, files: dict[str, Path], labels: dict[str, Any]) -> Run:
    try:
        if sum(key in files for key in _SHOTS) != 1:
            raise InputError("give one of folder, events and measurements")
        if "folder" in files:
            experiment_folder(files["folder"])
        elif ("circuit" in files) == ("dem" in files):
            raise InputError("give either a circuit or a dem")
        shots = next(files[key] for key in _SHOTS if key in files)
        if "folder" in files or shots.stem in ("detection_events", "measurements"):  # Google's
            labels = _properties(files.get("folder", shots.parent)) | labels
    except InputError as error:
        return Run(name, files, labels, str(error))
    return Run(name, files, labels)


def _properties(folder: Path) -> dict[str, Any]:
    """The labels in the file that Google keeps beside each experiment."""
    path = next((folder / name for name in _PROPERTIES if (folder / name).is_file()), None)
    if path is None:
        return {}
    try:
        given = yaml.load(read_text(path, strict=False).expandtabs(), yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not YAML: {' '.join(str(error).split())}") from None
    given = given if isinstance(given, dict) else {}
    with prefixed(f"{path}: "):
        labels = {
            k: _label(k, str(given[k])) for k in ("distance", "basis", "rounds") if k in given
        }
    centre = [given.get(f"center_data_qubit_{axis}") for axis in ("row", "col")]
    return labels | ({"patch": f"({centre[0]}, {centre[1]})"} if all(centre) else {})


def _table(text: str) -> pd.DataFrame:
    """The cells under the row of headings, by line number, in the columns that we know."""
    for delimiter in "\t;,|":
        rows = _rows(text, delimiter)
        for line, row in rows.items():
            headings = [_COLUMNS.get(_folded(cell)) for cell in row]
            alone = all(len(other) == 1 for other in rows.values())
            if set(headings) & set(_SHOTS) and (len(row) > 1 or (alone and delimiter == "|")):
                return _under(headings, {n: r for n, r in rows.items() if n > line and r != row})
    raise InputError(
        "no row of headings names a column folder, events or measurements; "
        f"the other columns are name, {', '.join(k for k in FILES + LABELS if k not in _SHOTS)}"
    )


def _rows(text: str, delimiter: str) -> dict[int, list[str]]:
    """The rows that are neither blank nor comments, by line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        for record in reader:
            row = [cell.strip() for cell in record]
            if any(row) and not re.match(r"#(?!\d|$)", row[0]):
                rows[reader.line_num] = row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return rows


def _under(headings: list[str | None], rows: dict[int, list[str]]) -> pd.DataFrame:
    known = {index: name for index, name in enumerate(headings) if name}
    name, count = Counter(known.values()).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} columns stand for {name!r}; keep one")
    for line, row in rows.items():
        if any(row[len(headings) :]):
            raise InputError(
                f"line {line} has {len(row)} fields under {len(headings)} headings; "
                "quote a cell that holds the separator"
            )
    cells = [[row[i] if i < len(row) else "" for i in known] for row in rows.values()]
    table = pd.DataFrame(cells, list(rows), list(known.values()), object)
    table = table.map(lambda cell: "" if cell.lower() in MISSING else cell)
    # A row without files is no run if it has no name either, as one of units or totals has not.
    unnamed = table.reindex(columns=["name"], fill_value="")["name"].map(_NO_NAME.fullmatch)
    table = table[(table.filter(FILES) != "").any(axis=1) | unnamed.isna()]
    if table.empty:
        raise InputError("lists no runs")
    return table


def _folded(heading: str) -> str:
    """In lower case, without a unit in brackets, and with one underscore between words."""
    words = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", heading)).casefold()
    return re.sub(r"[\s_-]+", "_", words.strip())


def _path(cell: str, base: Path) -> Path:
    path = base / os.path.expanduser(cell)
    from_windows = base / cell.replace("\\", "/")
    return from_windows if not os.path.exists(path) and os.path.exists(from_windows) else path


def _labels(column: pd.Series) -> dict[int, Any]:
    """The values of the cells that are filled, by line number."""
    values: dict[int, Any] = {}
    spellings: dict[str, str] = {}  # the first of those that differ only in case
    for line, cell in column[column != ""].items():
        with prefixed(f"line {line}: "):
            values[line] = _label(column.name, spellings.setdefault(cell.casefold(), cell))
    return values


def _label(name: str, cell: str) -> int | str:
    text = " ".join(unicodedata.normalize("NFKC", cell).split())
    if name not in ("distance", "rounds"):
        return text.upper() if name == "basis" else text
    if _EXPONENT.fullmatch(text) and float(text).is_integer():
        text = f"{float(text):.0f}"
    match = _WHOLE_NUMBER.fullmatch(text)
    if not match or not (value := int(re.sub(r"\D", "", match[1]))):
        raise InputError(f"{name} is {cell[:40]!r}; it must be a positive whole number")
    return value
