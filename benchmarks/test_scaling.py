"""How cost grows with size, where the time goes, and how well `auto` chooses."""

import time
from functools import cache

import pytest

import tlslarge
from tlslarge._problem.problem import Problem

from .contenders import ours, problem
from .measure import QUICK, assert_encloses, hold, label, measure, once, reference, timed

SHRINK = 100 if QUICK else 1
PAIRS = {
    "sparse": [(n // SHRINK, 0.01, 0) for n in (100_000, 1_000_000)],
    "kamm_nagy": [(m // SHRINK, 0) for m in (100_000, 1_000_000)],
    "blur": [(side, 0.6, 0.001, 0) for side in ((16, 48) if QUICK else (320, 1008))],
}
FAMILIES = [
    ("sparse", (30_000 // SHRINK, 0.01, 0)),
    ("sparse", (30_000 // SHRINK, 1.0, 0)),
    ("kamm_nagy", (50_000 // SHRINK, 0)),
    ("mesh", (16 if QUICK else 256, 0.001, 0)),
    ("fir", (2000 // SHRINK, 0.0, 0.01, 0)),
    ("fir", (2000 // SHRINK, 0.999, 0.001, 0)),
    ("blur", (16 if QUICK else 256, 0.6, 0.001, 0)),
    ("blur", (16 if QUICK else 256, 0.9, 0.001, 0)),
    ("prescribed_alpha", (*((40, 30) if QUICK else (1000, 750)), 1e-7, 0)),
]


@cache
def pair(case):
    outcomes = [measure(ours, case, args) for args in PAIRS[case]]
    for outcome, args in zip(outcomes, PAIRS[case], strict=True):
        assert_encloses(outcome, reference(case, *args))
    return outcomes


@pytest.mark.parametrize("case", PAIRS)
def test_ten_times_the_unknowns_cost_at_most_fifteen_times_as_much_a_product(benchmark, case):
    small, large = (outcome.seconds / outcome.value.stats.products for outcome in once(benchmark, pair, case))
    hold(benchmark, f"{case}, ten times the unknowns", "time for each product", large / small, most=15)


@pytest.mark.parametrize("case", PAIRS)
def test_and_at_most_eleven_times_the_memory(benchmark, case):
    small, large = once(benchmark, pair, case)
    hold(benchmark, f"{case}, ten times the unknowns", "peak memory", large.peak / small.peak, most=11)


def test_example_one_at_a_million_rows(benchmark):
    small, large = once(benchmark, pair, "kamm_nagy")
    note = f"{large}; {small}"
    hold(benchmark, "kamm_nagy, ten times the unknowns", "time", large.seconds / small.seconds, most=20, note=note)


@pytest.mark.parametrize(("case", "args"), FAMILIES[:: 4 if QUICK else 1], ids=lambda v: str(v).replace(" ", ""))
def test_auto_takes_at_most_twice_the_best_named_method(benchmark, case, args):
    auto = once(benchmark, measure, ours, case, args)
    assert_encloses(auto, reference(case, *args))
    methods = ["lanczos", "shift-invert", "primme"] + ["dense"] * (case in ("prescribed_alpha", "fir"))
    named = {method: measure(ours, case, args, method=method, limit=max(1, 2 * auto.seconds)) for method in methods}
    best = min(methods, key=lambda method: (bool(named[method].failure), named[method].seconds))
    assert_encloses(named[best], reference(case, *args))
    note = f"auto ran {auto.value.stats.method} in {auto}"
    hold(benchmark, f"auto on {label(case, args)}", best, auto.seconds / named[best].seconds, most=2, note=note)


@pytest.mark.parametrize(
    ("case", "args"), [("sparse", PAIRS["sparse"][0]), ("blur", PAIRS["blur"][0])], ids=["sparse", "blur"]
)
def test_the_share_of_time_in_products(benchmark, monkeypatch, case, args):
    A, b = problem(case, args)
    tlslarge.condition(A, b)
    inside, sweep = [], Problem.sweep

    def clocked(*arguments):
        start = time.perf_counter()
        result = sweep(*arguments)
        inside.append(time.perf_counter() - start)
        return result

    monkeypatch.setattr(Problem, "sweep", clocked)
    seconds, result = once(benchmark, timed, tlslarge.condition, A, b, method="lanczos")
    assert 0 < sum(inside) < seconds
    assert result.stats.method == "lanczos"
    hold(benchmark, f"lanczos on {label(case, args)}", "share of time in products", sum(inside) / seconds)
