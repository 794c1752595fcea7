"""Large problems with default arguments: each is enclosed, and within its memory."""

import numpy as np
import pytest

from .contenders import ours
from .measure import FULL, QUICK, assert_encloses, hold, label, measure, once, reference, reference_rows, size

PEAKS = {"sparse": 1.5, "kamm_nagy": 1.5, "mesh": 8, "blur": 4}  # GB, for the whole process
LARGEST = size({}, {"sparse": 10**5, "kamm_nagy": 10**5, "mesh": 256, "blur": 256}, None)


def is_taken(row):
    if QUICK:
        return row["args"][0] in (500, 1500)
    return LARGEST is None or row["case"] not in LARGEST or row["args"][0] <= LARGEST[row["case"]]


CASES = [(row["case"], row["args"]) for row in reference_rows() if is_taken(row)]
CASES += [("sparse", [size(5000, 200_000, 1_000_000), 0.01, 0]), ("fir", [size(300, 10_000, 100_000), 0.999, 0.001, 0])]


def enter(benchmark, what, outcome, most=None):
    stats = outcome.value.stats
    note = f"{outcome}, {stats.method}, {stats.products:,} products"
    hold(benchmark, what, "peak in GB", outcome.peak / 1e9, most=most, note=note)


@pytest.mark.parametrize(("case", "args"), CASES, ids=[label(*case) for case in CASES])
def test_the_reference_is_enclosed(benchmark, case, args):
    outcome = once(benchmark, measure, ours, case, args)
    assert_encloses(outcome, reference(case, *args))
    enter(benchmark, label(case, args), outcome, PEAKS.get(case))


def test_van_huffel_at_five_million_rows(benchmark):
    m = 5000 if QUICK else 5_000_000
    outcome = once(benchmark, measure, ours, "van_huffel", [m])
    assert_encloses(outcome, {"kappa": np.sqrt((m + 1) / m), "gap": m, "ab_min": np.sqrt(m), "accuracy": 1e-9})
    enter(benchmark, label("van_huffel", [m]), outcome)


def test_example_one_as_an_opaque_operator_ends_at_the_default_limit(benchmark):
    args, limits = ([10_000, 0], {"max_products": 500}) if not FULL else ([100_000, 0], {})
    outcome = once(benchmark, measure, ours, "kamm_nagy", args, opaque=True, **limits)
    bounds = outcome.value.partial.bounds
    assert "Toeplitz" in str(outcome.value)
    assert bounds.lower <= measure(ours, "kamm_nagy", args).value.bounds.upper <= bounds.upper
    hold(benchmark, f"opaque {label('kamm_nagy', args)}", "seconds to ConvergenceError", outcome.seconds, most=300)
