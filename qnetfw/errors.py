"""The errors that users see, and the wording that their messages share."""

import difflib
import json
import re
from collections.abc import Iterable, Sequence

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_PLACED = re.compile(r"(?P<key>[^:(]+?)(?: \((?P<where>.+?)\))?: (?P<cause>.*)", re.S)


class Fault(str):
    """One problem of an input. It reads "key (where): cause", and `where` may name a file and a row.

    `lacks` is a key of the spec that would mend it.
    """

    key: str
    cause: str
    where: str
    lacks: str | None

    def __new__(cls, key: str, cause: str, where: str = "", lacks: str | None = None) -> "Fault":
        place = f"{key} ({where})" if where else key
        fault = super().__new__(cls, f"{place}: {cause}" if place else cause)
        fault.key, fault.cause, fault.where, fault.lacks = key, cause, where, lacks
        return fault

    def __getnewargs__(self) -> tuple[str, str, str, str | None]:  # type: ignore[override]
        return self.key, self.cause, self.where, self.lacks

    @classmethod
    def of(cls, problem: str) -> "Fault":
        """A component may give its problem as one text, which starts with its place."""
        if isinstance(problem, Fault):
            return problem
        parts = _PLACED.fullmatch(problem)
        return cls("", problem) if parts is None else cls(parts["key"], parts["cause"], parts["where"] or "")

    def is_under(self, *keys: str) -> bool:
        """Whether its key is one of these, or lies in such a table."""
        return f"{self.key}.".startswith(tuple(f"{key}." for key in keys))

    def within(self, table: str) -> "Fault":
        """The same, for a key that was named without its table."""
        return Fault(f"{table}.{self.key}" if self.key else table, self.cause, self.where, self.lacks)


class SpecError(ValueError):
    """Bad input. Each entry of `problems` reads "place: cause and mend", and has its `key` and `cause` as fields."""

    def __init__(self, problems: str | Iterable[str], source: str = "The input") -> None:
        self.problems = list(map(Fault.of, [problems] if isinstance(problems, str) else dict.fromkeys(problems)))
        self.source = source
        super().__init__(self.problems, source)

    def __str__(self) -> str:
        lines = [f"{self.source} has {counted(len(self.problems), 'problem')}:"]
        lines += [f"  {problem}" for problem in self.problems]
        return "\n".join(map(printable, lines))


class ClusterLost(SpecError):
    """A cluster went away during a study. That is no fault of the input, but scripts catch it as a `SpecError`."""


class PluginError(RuntimeError):
    """A component crashed, or returned something that breaks its contract."""


class PluginWarning(UserWarning):
    """An installed plugin could not be loaded."""


def printable(text: object) -> str:
    """Escape control characters, so that users' text cannot steer a terminal or break a line."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def shown(value: object) -> str:
    """A value as a spec would spell it, cut short if long."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    if value is None:
        return "null"
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    text = str(value)
    text = text if len(text) <= 60 else text[:57] + "..."
    return f'"{text}"' if isinstance(value, str) else text


def quoted(text: str) -> str:
    """A whole text as a spec must spell it, for a mend that users will copy."""
    return json.dumps(text, ensure_ascii=False)


def counted(count: int, noun: str) -> str:
    """Such as "1 user" and "2,000 users"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float, digits: int = 4) -> str:
    """A number to read: such as 0.9312, 51,871,258 and 8.9e-08."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e10 else f"{value:,.{digits}g}"


def listed(names: Sequence[object], most: int = 12) -> str:
    """The first few names, and how many more there are."""
    text = ", ".join(str(name) for name in names[:most])
    return text if len(names) <= most else f"{text} and {len(names) - most:,} more"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` most likely misspells, or names without its unit."""
    folded = {choice.casefold(): choice for choice in choices}
    word = word[:200].casefold()
    close = difflib.get_close_matches(word, folded, n=1, cutoff=cutoff)
    close = close or [choice for choice in folded if choice.startswith(f"{word}_")]
    return folded[close[0]] if close else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing if no choice is close."""
    match = nearest(word, choices)
    return f" Did you mean {match}?" if match else ""


def unknown_key(key: str, keys: Sequence[str]) -> str:
    """The message for a key that is not one of `keys`."""
    return "unknown key." + (did_you_mean(key, keys) or f" The keys here are: {listed(keys, 20)}.")


def apart(first: float, second: float, digits: int) -> tuple[str, str]:
    """Two numbers, with as many digits as tell them apart."""
    while digits < 17 and figure(first, digits) == figure(second, digits):
        digits += 1
    return figure(first, digits), figure(second, digits)
