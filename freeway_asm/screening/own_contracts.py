"""Reading a project's own data_contracts/. docs/contracts.md describes the files."""

import difflib
import json
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from ..database import resource
from ..errors import UsageError
from ..store.entries import Expectation, OwnContracts
from . import suites

_SEVERITIES = ("critical", "warning", "info")
_KEYS_OF_A_FILE = ("expectations", "name", "meta", "notes", "id")
_KEYS_OF_AN_ENTRY = ("type", "kwargs", "name", "severity", "description", "enabled", "meta", "notes", "id")
_WITHOUT_BEARING = ("result_format", "catch_exceptions", "batch_id")  # arguments that change no verdict
_SUFFIXES = (".yml", ".yaml")


class _Mistake(Exception):
    """The cause and the mend. Whoever catches it knows the place."""


class _Entry(dict[str, Any]):
    line = 0


class _Loader(yaml.SafeLoader):
    """Keeps times as text and each mapping's line, and refuses a key that would silently replace another."""

    def entry(self, node: yaml.MappingNode) -> _Entry:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(key.value)
        entry = _Entry({str(key): value for key, value in self.construct_mapping(node, deep=True).items()})
        entry.line = node.start_mark.line + 1
        return entry


_Loader.add_constructor("tag:yaml.org,2002:map", _Loader.entry)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def choices(word: object, known: Collection[str]) -> str:
    """The mend for a word that is not known."""
    close = difflib.get_close_matches(str(word), known, 1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."


def _require(word: object, known: Collection[str], what: str) -> None:
    if not isinstance(word, str) or word not in known:
        raise _Mistake(f'"{word}" is not {what}. {choices(word, known)}')


def _parsed(path: Path) -> Any:
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return yaml.load(re.sub(r"\r+\n?", "\n", text).replace("\xa0", " "), _Loader)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Make it readable, or move it away.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    except (yaml.YAMLError, ValueError) as error:
        mark, start = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        within = f", in what starts on line {start.line + 1}" if start else ""
        mend = "Write YAML: indent with spaces, close each bracket, and put text with a colon in quotes."
        raise UsageError(f"{place}: {problem}{within}. {mend}") from None


def _entries(path: Path) -> list[Any]:
    content = _parsed(path) or {}
    if isinstance(content, dict):
        if unknown := [key for key in content if key not in _KEYS_OF_A_FILE]:
            raise UsageError(f'{path}: "{unknown[0]}" is not known here. List the entries under "expectations:".')
        content = content.get("expectations") or []
    if not isinstance(content, list):
        raise UsageError(f'{path}: it has no list. Under "expectations:", start each entry with "- ".')
    return content


def _arguments(entry: _Entry) -> dict[str, Any]:
    given = entry.get("kwargs") or {}
    if not isinstance(given, dict):
        raise _Mistake("kwargs must name each argument, as in {column: count, min_value: 0}.")
    if misplaced := [key for key in given if key in _KEYS_OF_AN_ENTRY]:
        raise _Mistake(f"{misplaced[0]} is not an argument. Move it out of kwargs.")
    try:
        plain = json.loads(json.dumps(given, allow_nan=False, sort_keys=True))
    except (TypeError, ValueError):
        raise _Mistake("kwargs can hold only text, finite numbers and lists. Leave out an open bound.") from None
    return {key: value for key, value in plain.items() if key not in _WITHOUT_BEARING}


def _text(value: object, key: str) -> str | None:
    if isinstance(value, dict | list | bool):
        raise _Mistake(f"{key} must be text. Put it in quotes.")
    return None if value is None else " ".join(str(value).split())


def _stated_name(entry: _Entry) -> str | None:
    meta = entry.get("meta")
    return _text(entry.get("name", meta.get("name") if isinstance(meta, dict) else None), "name")


def _in_words(item: Expectation) -> str:
    unsaid = ("column", "condition_parser")
    details = [
        f"{key} {json.dumps(value, ensure_ascii=False)}" for key, value in item.kwargs.items() if key not in unsaid
    ]
    rule = item.type.replace("column", item.column or "column", 1).split("_")
    sentence = " ".join(rule).replace((item.column or "").replace("_", " "), item.column or "", 1)
    return sentence[0].upper() + sentence[1:] + (f": {', '.join(details)}." if details else ".")


def _check_columns(item: Expectation) -> None:
    kinds = suites.columns(item.table)
    for column in item.named_columns:
        _require(column, kinds, f"a column of {item.table}")
    members = item.kwargs.get("value_set")
    if item.column and isinstance(members, list):
        is_text = kinds[item.column] in ("VARCHAR", "DATE", "TIMESTAMP WITH TIME ZONE")
        if unfit := [value for value in members if value is not None and isinstance(value, str) != is_text]:
            mend = "Put it in quotes." if is_text else "Write it without quotes."
            raise _Mistake(f"{json.dumps(unfit[0])} in value_set can never equal a value of {item.column}. {mend}")


def _expectation(table: str, entry: _Entry, place: str) -> Expectation:
    """What an entry with a built-in's name leaves out is the built-in's. One without a name is named later."""
    for key in entry:
        _require(key, _KEYS_OF_AN_ENTRY, "a key of an entry (arguments go under kwargs)")
    name, kind, kwargs = _stated_name(entry) or "", _text(entry.get("type"), "type"), _arguments(entry)
    known, enabled = suites.built_in(table), entry.get("enabled", True)
    base = known.get(name)
    if not isinstance(enabled, bool):
        raise _Mistake(f'enabled is "{enabled}". Write true or false.')
    if not kind:
        if base is None:
            raise _Mistake(f"it needs a type, or the name of a built-in expectation. {choices(name, known)}")
        kind, kwargs = base.type, base.kwargs | kwargs
    severity = str(entry.get("severity") or (base.severity if base else "warning")).lower()
    _require(severity, _SEVERITIES, "a severity")
    item = Expectation(table, name, kind, kwargs, severity, "", enabled, place)
    _check_columns(item)
    usual = base.description if base and (base.type, base.kwargs) == (kind, kwargs) else _in_words(item)
    return replace(item, description=_text(entry.get("description"), "description") or usual)


def _read_file(path: Path, table: str) -> Iterator[Expectation]:
    for number, entry in enumerate(_entries(path), 1):
        if not isinstance(entry, _Entry):
            raise UsageError(f"{path}, entry {number}: it has no keys. Give it a type and kwargs.")
        place = f"{path}, line {entry.line}, entry {number}"
        try:
            place += f" ({name})" if (name := _stated_name(entry)) else ""
            yield _expectation(table, entry, place)
        except _Mistake as mistake:
            raise UsageError(f"{place}: {mistake}") from None


def _named(items: list[Expectation]) -> list[Expectation]:
    named: dict[tuple[str, str], Expectation] = {}
    for item in sorted(items, key=lambda item: not item.name):
        if first := named.get((item.table, item.name)):
            raise UsageError(f"{item.place}: this name is taken by {first.place}. Rename one of them.")
        rule = item.type.removeprefix("expect_").removeprefix("column_")
        stem = name = item.name or "_".join([*item.named_columns, rule])
        number = 1
        while (item.table, name) in named:
            number += 1
            name = f"{stem}_{number}"
        named[item.table, name] = replace(item, name=name)
    return list(named.values())


def _is_a_change(item: Expectation) -> bool:
    """A copy of a built-in expectation is none, so the folder may be the built-in one itself."""
    base = suites.built_in(item.table).get(item.name)
    return replace(item, place="") != base if base else item.enabled


def read(folder: Path | None) -> OwnContracts:
    """Whether Great Expectations can use them is found by `checked_rows.try_out`."""
    if folder is None:
        return ()
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    except OSError as error:
        raise UsageError(f"{folder}: {error.strerror}. Make that folder, or mend the setting data_contracts.") from None
    items: list[Expectation] = []
    for path in paths:
        table, suffix = path.stem.lower(), path.suffix.lower()
        if suffix in _SUFFIXES:
            if table not in suites.TABLES:
                mend = choices(table, suites.TABLES)
                raise UsageError(f"{path}: it is named for no table that has contracts. {mend}")
            items += _read_file(path, table)
        elif suffix in ("", ".txt", ".json") and (table := table.partition(".")[0]) in suites.TABLES:
            raise UsageError(f"{path}: it would not be read. Name it {table}.yml, or move it away.")
    return tuple(filter(_is_a_change, _named(items)))


def write_example(project: Path) -> Path:
    """Give a project's folder a contract that is all comments, unless it has that file. Returns the file's path."""
    path = project / "data_contracts" / "raw_records.yml"
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.write_text(resource("contract_example.yml"), encoding="utf-8")
    return path
