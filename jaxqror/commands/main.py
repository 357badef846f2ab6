"""The ``jaxqror`` program: parse the arguments, run one command, and turn its end into an exit status."""

import atexit
import gc
import os
from collections.abc import Sequence
from importlib import import_module

from jaxqror import spelling
from jaxqror.commands import console, interrupts
from jaxqror.commands.parser import parse
from jaxqror.errors import InputError

# Exit statuses.
MISTAKE = 2  # as argparse gives for a usage error
FAULT = 70  # EX_SOFTWARE of sysexits.h
CLOSED_PIPE = 141  # the shell's 128 + SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. By default they come from `sys.argv`. The program then
        assumes that it owns the process, and Ctrl-C ends it at once.
    """
    if argv is None:
        interrupts.exit_at_once()
        # Imports make millions of lasting objects. Searching them for garbage, as they arrive and
        # again at exit, would take a quarter of a short run.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
        # The command has its own cache, and --no-cache must keep nothing on disk.
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    try:
        return _run(argv)
    except InputError as error:
        console.say("error", str(error))
        return MISTAKE
    except MemoryError:
        console.say("error", "There is not enough memory. Ask for fewer draws or quantiles, or fewer rows.")
        return MISTAKE
    except KeyboardInterrupt:
        console.say("stopped", "interrupted")
        return interrupts.STATUS
    except BrokenPipeError:
        return CLOSED_PIPE
    except Exception:
        import traceback

        # Python's own status for this is 1, which would pass for crosscheck's "disagree".
        traceback.print_exc()
        console.say("error", "This is a fault in jaxqror. Please report it, with the lines above.")
        return FAULT


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    name = arguments.command.replace("-", "_")
    with console.plain_warnings(), spelling.as_flags():
        return import_module(f"jaxqror.commands.subcommands.{name}").run(arguments)
