"""What a format's reader is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from qnetfw.errors import SpecError, did_you_mean, listed, quoted, shown
from qnetfw.inputs.text import decode


@dataclass(frozen=True, kw_only=True, eq=False)
class Content:
    """A file's bytes, with what the spec says about it. A reader may add to `notes`."""

    name: str
    data: bytes
    place: str
    beside: Callable[[str], bytes | None]
    """Gives the file of the same name with another suffix, if there is one."""
    sheet: str | None = None
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)

    def text(self, declared: str | None = None) -> str:
        """The bytes as text: in the spec's encoding, or else the one that the file has `declared`."""
        text, notes = decode(self.data, self.place, self.encoding or declared)
        self.notes.extend(notes)
        return text

    def error(self, cause: str) -> SpecError:
        """An error about the whole file."""
        return SpecError(f"{self.place}: {cause}")

    def wanted(self, names: Sequence[str], noun: str) -> list[str]:
        """Of the file's sheets, layers or members: the one that the spec names, or else all."""
        if self.sheet is None:
            return list(names)
        if self.sheet not in names:
            mend = f"{did_you_mean(self.sheet, names)} It has: {listed(names)}."
            raise self.error(f"has no {noun} {shown(self.sheet)}.{mend}")
        return [self.sheet]

    def only(self, names: Sequence[str], noun: str) -> str:
        """Like `wanted`, but the spec must choose among several."""
        first, *others = self.wanted(names, noun)
        if others:
            raise self.error(f"has several {noun}s: {listed(names)}. Name one, as in sheet = {quoted(first)}.")
        return first
