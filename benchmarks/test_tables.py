"""Tables 1 and 2 of Jia and Li. Each printed row is one random draw, so it stands beside the spread over seeds."""

import numpy as np

import tlslarge
from tlslarge import gallery

from .measure import QUICK, RESULTS, once, size

# The relative condition numbers that the paper prints.
TABLE_1 = {100: 7.70e7, 300: 1.40e8, 500: 9.01e7, 10_000: None, 100_000: None, 1_000_000: None}
TABLE_2 = {
    (500, 350): {1e-2: 2.55e4, 1e-3: 2.01e5, 1e-5: 1.97e7, 1e-7: 3.28e9},
    (1000, 750): {1e-2: 6.76e4, 1e-3: 6.70e5, 1e-5: 4.33e7, 1e-7: 1.13e10},
}
BOUNDS = ["lower1", "lower2", "upper2", "upper1"]


def spread(results):
    return [f"{value:.2e}" for value in np.quantile([result.kappa_rel for result in results], [0, 0.5, 1])]


def distances(results):
    """The median of each of the paper's bounds over the near side of the enclosure."""
    ratios = [[getattr(r.bounds, name) / getattr(r.bounds, name[:-1]) for name in BOUNDS] for r in results]
    return [f"{ratio:.3g}" for ratio in np.median(ratios, axis=0)]


def publish(name, header, rows, capsys):
    text = "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]) + "\n"
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}{'-quick' * QUICK}.md").write_text(text, encoding="utf-8")
    with capsys.disabled():
        print("\n" + text)


def best_effort(A, b):
    """At a million rows, rounding keeps some draws from closing to 1%. Their bounds still hold."""
    try:
        return tlslarge.condition(A, b)
    except tlslarge.ConvergenceError as error:
        return error.partial
    except tlslarge.NongenericError:
        return None


def test_table_1(benchmark, capsys):
    def row(m, printed):
        seeds = range(size(2, 5, 20))
        found = [best_effort(*gallery.kamm_nagy(m, seed)) for seed in seeds]
        results = [result for result in found if result is not None]
        closed = sum(result.bounds.upper <= 1.01 * result.bounds.lower for result in results)
        if printed:
            assert closed == len(seeds)
            for seed, result in zip(seeds, results, strict=True):
                assert result.bounds.lower <= tlslarge.dense.kappa(*gallery.kamm_nagy(m, seed)) <= result.bounds.upper
        counts = f"{closed} / {len(results) - closed} / {len(found) - len(results)}"
        return [f"{m:,}", f"{printed:.2e}" if printed else "", *spread(results), *distances(results), counts]

    rows = once(benchmark, lambda: [row(*entry) for entry in TABLE_1.items() if entry[0] <= size(300, 10**5, 10**6)])
    publish(
        "table-1", ["m", "printed", "least", "median", "most", *BOUNDS, "closed / wider / nongeneric"], rows, capsys
    )


def test_table_2(benchmark, capsys):
    def row(shape, alpha, printed):
        results, differences = [], []
        for seed in range(size(1, 2, 10)):
            A, b = gallery.prescribed_alpha(*shape, alpha, seed)
            free, dense = (tlslarge.condition(A, b, method=method) for method in ("lanczos", "dense"))
            assert free.bounds.lower <= dense.kappa <= free.bounds.upper
            results.append(free), differences.append(abs(free.kappa / dense.kappa - 1))
        return [
            "{} x {}".format(*shape),
            f"{alpha:.0e}",
            f"{printed:.2e}",
            *spread(results),
            f"{max(differences):.0e}",
            *distances(results),
        ]

    shapes = list(TABLE_2)[: 1 if QUICK else 2]
    rows = once(benchmark, lambda: [row(shape, *entry) for shape in shapes for entry in TABLE_2[shape].items()])
    header = ["m x n", "α", "printed", "least", "median", "most", "off the dense κ", *BOUNDS]
    publish("table-2", header, rows, capsys)
