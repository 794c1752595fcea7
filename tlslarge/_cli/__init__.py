"""The command. Results go to stdout; progress and messages go to stderr."""

import contextlib
import gc
import io
import os
import sys
from collections.abc import Sequence

from .._errors import ConvergenceError, InputError, NongenericError, TLSError
from .arguments import parser
from .ranks import launched_ranks

_STATUS = {InputError: 2, NongenericError: 3, ConvergenceError: 4}
_INTERRUPTED = 130


def launch() -> int:
    """`main`, as the last thing that this process does."""
    # Numba makes a great many lasting objects. Searching them for garbage, above all at exit, takes longer
    # than a small problem does.
    gc.freeze()
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack σ, or the letters of a column's name
    rank, size = launched_ranks()
    with contextlib.ExitStack() as stack:
        if rank > 0:
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        try:
            args = parser().parse_args(argv)
            args.run(args, size > 1)
            sys.stdout.flush()
        except TLSError as error:
            print(f"tlslarge: {error}", file=sys.stderr)
            return next(status for kind, status in _STATUS.items() if isinstance(error, kind))
        except MemoryError:
            print(
                "tlslarge: There is not enough memory for this problem. Spread it over MPI ranks.",
                file=sys.stderr,
            )
            return _STATUS[InputError]
        except KeyboardInterrupt:
            print("tlslarge: interrupted", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
