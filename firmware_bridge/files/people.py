"""Which files are one person's. Content says what a file is, but only its name can say whose."""

import re
from collections.abc import Iterable
from pathlib import Path

from firmware_bridge.errors import InputError
from firmware_bridge.files.containers import is_hidden, name_of

SUFFIXES = {".csv", ".tsv", ".txt", ".json", ".jsonl", ".xml", ".xlsx", ".zip", ".gz"}
NO_RECORDING = r"(readme|licen[cs]e|changelog)\b.*|people\.csv|uomsleep.*|export_cda\.xml"
APPLE_HEALTH_EXTRAS = ("electrocardiograms", "clinical-records")  # folders beside its export.xml
PERSON_IN_NAME = {
    "T1D-UOM": r"uom[a-z]+(\d{4})",
    "OhioT1DM": r"(\d+)-ws-(?:training|testing)",
    "AZT1D": r"subject (\d+)",
}


def find_people(paths: Iterable[str | Path]) -> list[list[Path]]:
    """A file is one person, unless it is part of a layout that spreads a person over several. Folders are searched."""
    people: dict[str, list[Path]] = {}
    for path in map(Path, paths):
        for file in files_in(path) if path.is_dir() else [path]:
            people.setdefault(_export_of(file) or person_in(file) or str(file.absolute()), []).append(file)
    return [list(dict.fromkeys(files)) for files in people.values()]


def files_in(folder: Path) -> list[Path]:
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.suffix.lower() in SUFFIXES and file.is_file() and not is_hidden(file.relative_to(folder))
        if not re.fullmatch(NO_RECORDING, file.name, re.IGNORECASE) and file.parent.name not in APPLE_HEALTH_EXTRAS
    ]
    if not files:
        raise InputError(f"{name_of(folder)}: the folder holds no CSV, JSON, XML, xlsx or zip file.")
    return files


def person_in(file: Path) -> str | None:
    """The id that a research set puts in its file names."""
    for research_set, pattern in PERSON_IN_NAME.items():
        if match := re.match(pattern + r"\.", file.name, re.IGNORECASE):
            return f"{research_set} {match[1]}"
    return None


def _export_of(file: Path) -> str | None:
    folder = file.absolute().parent
    if re.fullmatch(r"[a-z_]+_data_\d+\.csv", file.name):
        return f"Glooko {folder.parent if folder.name in ('Insulin data', 'Manual data') else folder}"
    if tandem := re.fullmatch(r"(.+_\d{4})-(CGM|BG|Bolus|Basal-doses|Hourly-basal-delivery)\.csv", file.name):
        return f"Tandem {folder / tandem[1]}"
    shared_name, count = re.subn("entries|treatments", "", file.name, flags=re.IGNORECASE)
    return f"Nightscout {folder / shared_name}" if count and ".json" in shared_name else None
