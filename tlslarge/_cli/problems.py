"""`tlslarge condition` and `tlslarge solve`."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from .. import _condition
from .._errors import ConvergenceError, InputError, for_command
from .._files import Loaded, TableOptions, check_output, read_problem, write_solution
from .._results import jsonable
from .._sensitivity import sensitivity
from .._types import Array
from .figures import check_figure, write_figure
from .output import print_json, say, show_progress
from .ranks import World

T = TypeVar("T")

_MAX_PRINTED = 50


def condition(args: Namespace, parallel: bool) -> None:
    world = World(parallel)
    if args.plot is not None:
        world.first(lambda: check_figure(args.plot, [args.problem, args.rhs, args.output]))
    with _problem(args, world) as problem:
        try:
            result = _condition.condition(
                problem.A, problem.b, method=args.method, rtol=args.rtol, progress=show_progress(), comm=world.comm
            )
        except ConvergenceError as error:
            if error.partial is not None:
                print(f"Not converged. These bounds still hold:\n{error.partial}", file=sys.stderr)
            raise
        if args.output is not None:
            world.first(lambda: write_solution(args.output, result.x, problem.names))
        if args.plot is not None:
            world.first(lambda: write_figure(args.plot, result))
    if args.json:
        print_json(result.to_dict())
    else:
        print(result)


def solve(args: Namespace, parallel: bool) -> None:
    world = World(parallel)
    with _problem(args, world) as problem:
        n, intercept = problem.A.shape[1], ["intercept"] * args.intercept
        noise = None if args.noise is None else _levels(args.noise, n)
        s = sensitivity(
            problem.A, problem.b, noise=noise, intercept=args.intercept, progress=show_progress(), comm=world.comm
        )
        names = (*problem.names, *intercept) if problem.names else None
        errors, kappa = _unless_impossible(s.standard_errors), _unless_impossible(s.kappa)
        if args.output is not None:
            world.first(lambda: write_solution(args.output, s.x, names, errors))
    if args.json:
        residual = world.joined(s._solution.residual)
        solution = replace(s._solution, residual=residual, names=names, response=problem.response)
        print_json(solution.to_dict() | {"standard_errors": jsonable(errors), "kappa": jsonable(kappa)})
        return
    labels = [*(problem.names or (f"x[{j}]" for j in range(min(n, _MAX_PRINTED)))), *intercept]
    print(s._solution, f"  condition number {'-' if kappa is None else f'{kappa:.4g}'} (absolute)", sep="\n")
    print(_table(labels[:_MAX_PRINTED], s.x, errors))


@contextmanager
def _problem(args: Namespace, world: World) -> Iterator[Loaded]:
    """The problem in the files. What was taken from them heads the report, or goes to stderr if there is none."""
    if args.output is not None:
        world.first(lambda: check_output(args.output, [args.problem, args.rhs]))
    options = TableOptions(args.response, args.columns, args.header, args.drop_missing)
    problem = world.each(lambda: read_problem(args.problem, args.rhs, options, part=(world.rank, world.size)))
    tell: Callable[[str], None] = say
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_: say(_warning(message, problem.names))
        try:
            yield problem
            tell = say if args.json else print
        finally:
            for line in (*problem.summary, *map(for_command, problem.notes)):
                tell(line)


def _warning(warning: Any, names: list[str] | None) -> str:
    """The library got bare arrays, so it knows a column only by its place in A."""
    if names and (j := getattr(warning, "column", None)) is not None:
        return for_command(warning).replace(f"{j + 1} of A (counting from 1)", repr(names[j]))
    return for_command(warning)


def _levels(text: str, n: int) -> list[float]:
    try:
        levels = [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--noise takes numbers separated by commas, such as 1,0.5,2, not {text!r}.") from None
    if len(levels) != n + 1:
        raise InputError(
            f"--noise needs {n + 1} levels, one for each column of A and one for b, but got {len(levels)}. "
            "The column that --intercept adds takes none."
        )
    return levels


def _unless_impossible(figure: Callable[[], T]) -> T | None:
    """x is worth printing even where its standard errors or κ cannot be had."""
    try:
        return figure()
    except (InputError, ConvergenceError) as error:
        say(f"no {figure.__name__.replace('_', ' ')}: {for_command(error)}")
        return None


def _table(labels: list[str], x: Array, errors: Array | None) -> str:
    # A name comes from the user's file, and must not bring line breaks or escape codes to the terminal.
    labels = ["".join(c if c.isprintable() else repr(c)[1:-1] for c in label) for label in labels]
    rows: list[tuple[Any, ...]] = [("", "coefficient", "standard error")]
    rows += [(label, f"{x[j]:.8g}", "-" if errors is None else f"{errors[j]:.3g}") for j, label in enumerate(labels)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"  {name:<{widths[0]}}  {value:>{widths[1]}}  {error:>{widths[2]}}" for name, value, error in rows]
    if x.size > len(labels):
        lines.append(f"  and {x.size - len(labels):,} more: -o and --json have them all")
    return "\n".join(lines)
