"""How a command ends: its output on stdout, and its errors as messages and exit statuses."""

import contextlib
import io
import json
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qnetfw.errors import PluginError, SpecError, printable
from qnetfw.streams import stdout_to

FAULT, BAD_INPUT, INFEASIBLE, NO_PLAN, INTERRUPTED = 1, 2, 3, 4, 130


@dataclass
class Reply:
    """What a command prints when it is done, its exit status, and a file that it saved in spite of an error."""

    text: str = ""
    status: int = 0
    output: Path | None = None


def as_json(value: Any) -> str:
    """Strict JSON, in ASCII so that no terminal or code page can change it."""
    return json.dumps(value, indent=2, allow_nan=False)


@contextlib.contextmanager
def command(json_output: bool = False) -> Iterator[Reply]:
    """Run a command's work with all its chatter on stderr, then print its reply and exit."""
    reply, problems = Reply(), None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with stdout_to(2), contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {printable(message)}", file=sys.stderr)
            yield reply
    except SpecError as error:
        print(error, file=sys.stderr)
        reply.status, problems = BAD_INPUT, error.problems
    except KeyboardInterrupt:
        print(f"Interrupted. {reply.text}".strip(), file=sys.stderr)
        reply.status, problems = INTERRUPTED, ["Interrupted."]
    except Exception as error:
        known = isinstance(error, PluginError | OSError | MemoryError)
        message = str(error) if known and str(error) else f"{type(error).__name__}: {error}"
        print(printable(f"Error: {message}"), file=sys.stderr)
        if os.environ.get("QNETFW_TRACEBACK"):
            traceback.print_exc()
        elif error.__cause__ or not known:
            print("Set QNETFW_TRACEBACK=1 to see where.", file=sys.stderr)
        reply.status, problems = FAULT, [message]
    if problems is not None:
        saved = {} if reply.output is None else {"output": str(reply.output)}
        reply.text = as_json({"status": "error", "problems": problems} | saved) if json_output else ""
    try:
        if reply.text:
            print(reply.text, flush=True)
    except BrokenPipeError:  # As in `qnetfw show | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    raise SystemExit(reply.status)
