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
from typing import Any, NoReturn

from qnetfw.errors import ClusterLost, PluginError, SpecError, printable
from qnetfw.limits import OUT_OF_MEMORY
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
    except ClusterLost as error:
        print(printable(f"Error: {error.problems[0]}"), file=sys.stderr)
        reply.status, problems = FAULT, list[str](error.problems)
    except SpecError as error:
        print(error, file=sys.stderr)
        reply.status, problems = BAD_INPUT, list(error.problems)
    except KeyboardInterrupt:
        print(f"Interrupted. {reply.text}".strip(), file=sys.stderr)
        reply.status, problems = INTERRUPTED, ["Interrupted."]
    except MemoryError:
        print(f"Error: {OUT_OF_MEMORY}.", file=sys.stderr)
        reply.status, problems = FAULT, [f"{OUT_OF_MEMORY}."]
    except Exception as error:
        known = isinstance(error, PluginError | OSError)
        message = str(error) if known and str(error) else f"{type(error).__name__}: {error}"
        print(printable(f"Error: {message}"), file=sys.stderr)
        if os.environ.get("QNETFW_TRACEBACK"):
            traceback.print_exc()
        elif error.__cause__ or not known:
            print("Set QNETFW_TRACEBACK=1 to see where.", file=sys.stderr)
        reply.status, problems = FAULT, [message]
    if problems is not None:
        reply.text = error_json(problems, reply.output) if json_output else ""
    finish(reply)


def error_json(problems: list[str], output: Path | None = None) -> str:
    """What `--json` prints on failure."""
    return as_json({"status": "error", "problems": problems} | ({} if output is None else {"output": str(output)}))


def finish(reply: Reply) -> NoReturn:
    """Print the reply, and exit."""
    try:
        if reply.text:
            print(reply.text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python would try the write again as it exits.
        if not isinstance(error, BrokenPipeError):  # As in `qnetfw show | head`.
            print(f"Error: cannot write to the standard output: {error.strerror}.", file=sys.stderr)
            reply.status = FAULT
    raise SystemExit(reply.status)
