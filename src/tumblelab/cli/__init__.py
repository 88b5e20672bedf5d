"""The command line: argument parsing and printing, and nothing else."""

import io
import logging
import sys

from tumblelab.cli.display import remark
from tumblelab.errors import InputError, SimulationError
from tumblelab.phrasing import on_command_line


class _Notes(logging.Handler):
    """Prints what the library logs. A progress bar swaps sys.stderr, so that is looked up each time."""

    def emit(self, record: logging.LogRecord) -> None:
        remark(record.getMessage())


@on_command_line()
def main() -> None:
    """Exit status: 0 done, 1 a failed simulation or check, 2 bad input, 128 + n stopped by the signal n."""
    from tumblelab.cli.track_commands import app  # with the commands of both modules

    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            # Redirected output is UTF-8 on every system, as TOML and JSON must be.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    log, notes = logging.getLogger("tumblelab"), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        app(prog_name="tumblelab")
    except (InputError, SimulationError) as error:
        remark(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        remark("error: the machine ran out of memory. What was saved is intact.")
        sys.exit(1)
    finally:
        log.removeHandler(notes)
