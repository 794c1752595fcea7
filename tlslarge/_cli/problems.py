"""`tlslarge condition` and `tlslarge solve`."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .. import _condition
from .._errors import ConvergenceError, InputError
from .._files import Loaded, check_output, read_problem, write_solution
from .._results import jsonable
from .._sensitivity import sensitivity
from .._types import Array
from .figures import check_figure, write_figure
from .output import print_json, show_progress
from .ranks import World

T = TypeVar("T")

_MAX_PRINTED = 50


def condition(args: Namespace, parallel: bool) -> None:
    world = World(parallel)
    if args.plot is not None:
        world.first(lambda: check_figure(args.plot, [args.problem, args.rhs, args.output]))
    problem = _read(args, world)
    try:
        result = _condition.condition(
            problem.A,
            problem.b,
            method=args.method,
            rtol=args.rtol,
            progress=show_progress(),
            comm=world.comm,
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
    problem = _read(args, world)
    A, names, (m, n) = problem.A, problem.names, problem.A.shape
    noise = [1.0] * (n + 1) if args.noise is None else _levels(args.noise, n)
    if args.intercept:
        A = sp.hstack([A, np.ones((m, 1))], format="csr") if sp.issparse(A) else np.column_stack([A, np.ones(m)])
        names = names and [*names, "intercept"]
        noise.insert(n, 0.0)
    s = sensitivity(A, problem.b, noise=noise, progress=show_progress(), comm=world.comm)
    errors, kappa = _unless_impossible(s.standard_errors), _unless_impossible(s.kappa)
    if args.output is not None:
        world.first(lambda: write_solution(args.output, s.x, names, errors))
    if args.json:
        solution = replace(s._solution, residual=world.joined(s._solution.residual))
        print_json(solution.to_dict() | {"standard_errors": jsonable(errors), "kappa": jsonable(kappa)})
        return
    labels = names or [f"x[{j}]" for j in range(min(n, _MAX_PRINTED))] + ["intercept"] * (
        args.intercept and n < _MAX_PRINTED
    )
    print(s._solution, f"  condition number {'-' if kappa is None else f'{kappa:.4g}'} (absolute)", sep="\n")
    print(_table(labels[:_MAX_PRINTED], s.x, errors))


def _read(args: Namespace, world: World) -> Loaded:
    if args.output is not None:
        world.first(lambda: check_output(args.output, [args.problem, args.rhs]))
    return world.each(lambda: read_problem(args.problem, args.rhs, part=(world.rank, world.size)))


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
        print(f"tlslarge: no {figure.__name__.replace('_', ' ')}: {error}", file=sys.stderr)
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
