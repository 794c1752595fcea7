"""Draws pictures/rank.png: κ, the residual and the true error of truncated TLS, against the rank."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tlslarge

n, noise, ranks = 400, 1e-4, range(1, 23)
rng, t = np.random.default_rng(0), np.linspace(0, 1, n)
kernel = np.exp(-(np.subtract.outer(t, t + 0.02) ** 2) / 0.02) / n
truth = np.exp(-40 * (t - 0.3) ** 2) + 0.5 * np.exp(-80 * (t - 0.7) ** 2)
A, b = (data + noise * data.std() * rng.standard_normal(data.shape) for data in (kernel, kernel @ truth))
results = [tlslarge.condition(A, b, rank=k) for k in ranks]

figure = Figure(figsize=(6.4, 3.8), layout="constrained")
axes, norm = figure.subplots(), np.linalg.norm
axes.semilogy(ranks, [r.kappa_rel for r in results], "o-", label="relative κ")
axes.semilogy(ranks, [norm(A @ r.x - b) / norm(b) for r in results], "s-", label="relative residual")
axes.semilogy(ranks, [norm(r.x - truth) / norm(truth) for r in results], ":", color="0.3", label="true error of x")
axes.set(xlabel="rank k", xticks=ranks[1::2])
axes.legend()
figure.savefig(sys.argv[1] if sys.argv[1:] else Path(__file__).parent / "pictures" / "rank.png", dpi=100)
