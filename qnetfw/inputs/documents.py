"""TOML and JSON text to plain data."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from qnetfw import limits
from qnetfw.errors import SpecError, shown
from qnetfw.inputs.files import WINDOWS_PATH_MEND

_TOO_DEEP = f"nesting is deeper than the limit of {limits.MAX_NESTING} levels."
# tomllib takes quadratic time on a very long dotted key.
_LONG_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')[ \t]*+){200}""")
_JSON_TOKEN = re.compile(r'("(?:[^"\\]|\\.)*+")(\s*:)?|[{}]')
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


class _DuplicateKeyError(Exception):
    pass


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """Parse TOML, or raise a `SpecError` with the line and the cause."""
    try:
        if _LONG_DOTTED_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise SpecError(f"{place}: {_TOO_DEEP}") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        mend = _syntax_mend(text, int(found[1])) if found else ""
        raise SpecError(f"{place}: not valid TOML: {error}.{mend}") from None


def parse_json(text: str, place: str) -> Any:
    """Parse JSON, or raise a `SpecError` with the line and the cause. Duplicate keys are refused."""
    try:
        return json.loads(text, object_pairs_hook=_without_duplicates)
    except RecursionError:
        raise SpecError(f"{place}: {_TOO_DEEP}") from None
    except _DuplicateKeyError:
        raise SpecError(_duplicate_keys(text, place)) from None
    except ValueError as error:
        mend = _json_mend(text, error) if isinstance(error, json.JSONDecodeError) else ""
        raise SpecError(f"{place}: not valid JSON: {error}.{mend}") from None


def plain(value: Any, place: str = "", depth: int = 0) -> Any:
    """A copy made of dicts, lists, numbers and text alone, with its nesting and its text checked."""
    if type(value) in (float, int):
        return value
    if isinstance(value, str):
        if _NOT_TEXT.search(value):
            raise SpecError(f"{place}: {shown(value)} holds a character that is not text.")
        return str(value)
    if depth > limits.MAX_NESTING:
        raise SpecError(f"{place[:60]}...: {_TOO_DEEP}")
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True, warnings=False)
    if isinstance(value, Mapping):
        prefix = f"{place}." if place else ""
        return {
            plain(str(key), place or "a key"): plain(item, f"{prefix}{key}", depth + 1) for key, item in value.items()
        }
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, place, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise _DuplicateKeyError
    return table


def _duplicate_keys(text: str, place: str) -> list[str]:
    problems: list[str] = []
    open_objects: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}" and open_objects:
            open_objects.pop()
        elif token[2] and open_objects:
            key = json.loads(token[1]) if re.fullmatch(r'"(?:[^\\\n]|\\u\d{4})*"', token[1]) else token[1]
            if key in open_objects[-1] and len(problems) < 10:
                line = text.count("\n", 0, token.start()) + 1
                problems.append(f"{place}, line {line}: duplicate key {shown(key)}. Keep one of the two.")
            open_objects[-1].add(key)
    return problems or [f"{place}: an object has a duplicate key. Keep one of the two."]


def _json_mend(text: str, error: json.JSONDecodeError) -> str:
    """Before Python 3.13, the error is at the bracket after a trailing comma; since then, at the comma."""
    before = text[: error.pos + 1].removesuffix("]").removesuffix("}").rstrip()
    if before.endswith(",") and text[len(before) :].lstrip().startswith(("]", "}")):
        line = before.count("\n") + 1
        return f" Remove the trailing comma on line {line}."
    return _syntax_mend(text, error.lineno)


def _syntax_mend(text: str, line_number: int) -> str:
    line = "".join(text.split("\n")[line_number - 1 : line_number]).strip()[:300]
    mend = ""
    if re.search(r'"[^"]*\\', line):
        mend = f" In double quotes, a backslash starts an escape. {WINDOWS_PATH_MEND}"
    elif re.search("[“”‘’„]", line):
        mend = ' Replace the curly quotes with straight ones (").'
    elif re.search(r"=\s*-?\d+,\d+\s*$", line):
        mend = " Write numbers with a decimal point, and no thousands separator."
    elif "\xa0" in line:
        mend = " Replace the no-break space with a plain one."
    elif re.match(r"[\w. -]+=\s*(?:True|False)\b", line):
        mend = " Write true and false in lower case."
    elif re.match(r"[\w. -]+=\s*(?!(?:true|false|inf|nan)\b)[^\W\d]", line):
        mend = " Put text in quotes."
    return f"{mend} The line reads: {line[:100]}" if line else mend
