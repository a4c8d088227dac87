# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     custom_cell_magics: say,claim
#     formats: ipynb,py:percent
#     text_representation:
#       extension: .py
#       format_name: percent
#       format_version: '1.3'
#       jupytext_version: 1.19.8
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown] tags=[]
# # Tikhonov regularisation
#
# Can an interior-point method regularise an ill-posed system $Ax \approx b$ that is too large for
# a singular value decomposition (SVD)? This notebook re-runs the 30 tables and 4 figures of

# %% [markdown] tags=["citation"]
# > E. S. Portilho Junior, *Métodos de pontos interiores para resolução de problemas de
# > regularização de Tikhonov de grande porte*. Doctoral thesis, IMECC, Universidade Estadual de
# > Campinas, 2020. Supervised by A. R. L. Oliveira.

# %% [markdown] tags=["summary"]
# The methods recover signals from noisy data with less arithmetic than the classical method, but
# we repeat the printed counts only roughly. The largest runs seem not to use the stated smoothing
# weight, 0.005: a weight of 10, fitted to one printed error, predicts four more.

# %% [markdown] tags=[]
# The problem is to minimise $\frac{\tau}{2} \|x\|_2^2 + \|b - Ax\|_1$, where the **penalty**
# $\tau > 0$ keeps $x$ small. Each method takes **primal-dual** steps (MPI) or
# **predictor-corrector** steps (MPC). It finds them by conjugate gradients (CG), preconditioned by
# a **controlled Cholesky** factor (FCC) or by **splitting** (LU). That makes MPIFCC, MPILU, MPCFCC
# and MPCLU, and the thesis favours the last. The **error** of a solution is its relative distance
# from the true one. Names such as baart, shaw and blur are those of standard test problems. The
# printed values are model-transcribed.

# %% tags=["setup"]
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import ipmlib
from ipmlib.studies.tikhonov import cases, figures, own, tables
from ipmlib.workbook import (
    Cause,
    Column,
    Experiment,
    Rule,
    Workbook,
    exact,
    factor,
    panels,
    product,
)

# %% tags=["parameters"]
scale: str = "quick"  # quick, or standard for the published sizes
case_seconds: float = 1200.0  # of processor time, for one case
case_memory_gb: float = 12.0  # for any one matrix or factorisation
own_matrix: str = ""  # A, as npz, npy, mat, Matrix Market or CSV
own_rhs: str = ""  # b; leave it empty if own_matrix is an npz or mat file that holds b too
own_names: list[str] = ["A", "b"]  # their names inside an npz or mat file
own_options: str = ""  # options of the table reader, as JSON
own_rhs_options: str = ""  # the options for b, if they differ from those for A
own_image: str = ""  # a PNG, JPEG or TIFF to blur and restore
own_side: int = 96  # a larger picture is shrunk to this many pixels
own_blur: float = 0.7  # the standard deviation of the blur, in pixels
own_noise_level: float = 0.001  # ‖noise‖₂ / ‖b‖₂, added to the blurred picture
own_outliers: float = 0.0  # the share of its pixels that are spoiled
own_tau: str = "auto"  # a positive number, or auto
own_noise_norm: float = 0.0  # ‖noise‖₁, if you know it, to guide the automatic τ
own_seconds: float = 10.0  # for each method but the default

# %% tags=["setup"]
FIGURES = ["figure_1", "figure_2", "figure_3", "figure_4"]
book = Workbook("05_tikhonov", scale, FIGURES, tables.COLUMNS, names={"auto": "our default"})
BUDGETS = {"seconds": case_seconds, "memory_gb": case_memory_gb}
METHODS = ["MPIFCC", "MPILU", "MPCFCC", "MPCLU"]
DENSE = ["hilbert", "baart", "shaw", "phillips", "foxgood", "gravity"]
NOISE = {"hilbert": 1e-2, "baart": 1e-3, "blur": 0.0, "shaw": 1e-4, "phillips": 1e-3}
SIZES = {problem: [250, 500, 1000, 2000, 5000] for problem in ("hilbert", "baart")}
SIZES |= {"blur": [16, 24, 32, 46, 72], "shaw": [250, 500, 1000, 2000, 3000]}
SIZES |= {"phillips": [252, 504, 1024, 2048, 4096]}


def first_five(how_many: int, problems: object = SIZES) -> list[dict]:
    sizes = [(p, size) for p in problems for size in SIZES[p][:how_many]]
    return [{"problem": p, "size": size, "noise_level": NOISE[p]} for p, size in sizes]


def under(methods: list[str], problems: list[dict]) -> list[dict]:
    return [case | {"method": method} for case in problems for method in methods]


# %% tags=["nbval-ignore-output"]
book.findings()

# %% [markdown] tags=[]
# ## Why regularise
#
# Let $A$ have $m$ rows and $n$ columns, singular values $s_1 \ge s_2 \ge \dots$, and left and
# right singular vectors $\ell_i$ and $g_i$. The least-squares solution divides each coefficient
# $\ell_i^T b$ by $s_i$. In an **ill-posed** problem the $s_i$ decay to nearly zero, so the division
# magnifies any error in $b$, even that of rounding. The classical remedy is a filter $\varphi_i$:
#
# $$x = \sum_i \varphi_i \, \frac{\ell_i^T b}{s_i} \, g_i .$$
#
# **Truncation** sets $\varphi_i = 0$ where $s_i < \zeta s_1$, for a threshold $\zeta$, and
# $\varphi_i = 1$ elsewhere. **Tikhonov's** filter, $\varphi_i = s_i^2 / (s_i^2 + \alpha^2)$,
# minimises $\|b - Ax\|_2^2 + \alpha^2 \|x\|_2^2$. Its parameter $\alpha$ is often read off the
# corner of the **L-curve**, a plot of $\|x\|_2$ against $\|b - Ax\|_2$.
#
# The thesis opens with the Hilbert matrix of order 100, $a_{ij} = 1/(i+j-1)$, and a right side
# whose true solution $\bar x$ is all ones. Here alone, errors and residuals are absolute.

# %% tags=[]
example = book.run(cases.hilbert_example, [{}], varies=["error", "residual", "corner", "curve"])
example = example.iloc[0]
filtered = {
    "printed error": [49.6895, 0.0246, 4.1908e-5, None],
    "our error": example.error,
    "printed residual": [None, 1.9406e-7, 1.3965e-14, None],
    "our residual": example.residual,
}
book.table(
    pd.DataFrame(filtered, pd.Index(example.solution, name="solution")),
    "Chapter 2's example, without noise",
    volatile=["our error", "our residual"],
    formats=dict.fromkeys(filtered, ".5g") | {"printed error": ".6g"},
)

# %% tags=[] language="say"
# {{ require(round(example.error[1], 4) == 0.0246, round(example.residual[1], 11) == 1.9406e-7) }}
# {{ require(example.error[0] > 1, example.error[2] < 1e-3) }}
# Without a filter the solution is useless. Truncation gives an error of
# {{ example.error[1] | fmt(".4f") }} and a residual of {{ example.residual[1] | fmt(".4e") }},
# which are the printed digits. The other rows are made of rounding error, so only their order of
# magnitude can be repeated.

# %% tags=[]
book.figure(
    "figure_1",
    figures.l_curve(example),
    "The L-curve of the Hilbert example, and beside it the true error",
    alt="The norm of x stays near 10 while the residual falls to 1e-14, and then shoots up.",
)

# %% [markdown] tags=[]
# **Try it.** Real data are noisy. The **noise level** is the norm of the noise over that of the
# clean $b$. Change it, and look for the $\alpha$ that suits it.

# %% tags=["play"]
A, b, truth = ipmlib.inverse_problem("shaw", 64, noise_level=1e-3)
left, s, right = np.linalg.svd(A)
figure, ax = panels()
ax.plot(truth, "k--", label="exact")
for alpha in [1e-4, 1e-2, 1]:
    ax.plot(s / (s**2 + alpha**2) * (b @ left) @ right, label=f"α = {alpha:g}")
ax.set(xlabel="index j", ylabel="x")
ax.legend()
book.show(figure, "Tikhonov's filter", alt="Filtered solutions beside the exact one")

# %% [markdown] tags=[]
# ## The method
#
# An SVD takes of the order of $n^3$ operations, and several dense $n \times n$ arrays. To avoid
# it, the thesis changes the problem, and measures the misfit in the 1-norm:
#
# $$\min_x \; f(x) = \frac{\tau}{2} \|x\|_2^2 + \|b - Ax\|_1, \qquad \tau = 5 \times 10^{-3}.$$
#
# Write the residual as $b - Ax = u - v$ with $u, v \ge 0$. The misfit is then the sum of the
# entries of $u$ and $v$, and the problem is a quadratic program. Give the equations the multipliers
# $y$, and the bounds on $u$ and $v$ the multipliers $z$ and $w$. Products and quotients of vectors
# are taken entry by entry. A point with $u, v, z, w \ge 0$ is optimal when
#
# $$Ax + u - v = b, \qquad \tau x = A^T y, \qquad z = 1 - y, \qquad w = 1 + y, \qquad uz = vw = 0 .$$
#
# So $y_i$ is the sign of the $i$-th residual, and lies strictly between $-1$ and $1$ only where an
# equation holds exactly. Any $y$ with $|y_i| \le 1$ proves that the optimum is at least
# $b^T y - \|A^T y\|_2^2 / (2\tau)$. The **gap** on this page is the distance from $f(x)$ down to
# that bound, over $f(x)$.
#
# ### One iteration
#
# An interior-point method keeps $u, v, z, w$ positive, and steers the $2m$ products to zero
# together. Their sum is $\gamma = u^T z + v^T w$, and their mean is $\mu = \gamma / (2m)$. Each
# iteration takes one Newton step on the conditions above, asking $uz$ to change by a vector $r_u$
# and $vw$ by a vector $r_v$. With the **weights** $\Theta = \operatorname{diag}(1 / (u/z + v/w))$
# and $q = b - Ax - u + v - r_u/z + r_v/w$, the step solves the **normal equations**
#
# $$(A^T \Theta A + \tau I)\,\Delta x = A^T \Theta q + A^T y - \tau x,$$
#
# and the rest follows by substitution:
#
# $$\Delta y = \Theta\,(q - A\,\Delta x), \qquad \Delta z = -\Delta y, \qquad \Delta w = \Delta y,$$
#
# $$\Delta u = (r_u + u\,\Delta y)/z, \qquad \Delta v = (r_v - v\,\Delta y)/w .$$
#
# The two kinds of method differ in $r_u$ and $r_v$. Both aim the products at $\sigma\mu$, where
# $\sigma$ is called the **centring**.
#
# - **Primal-dual** takes $r_u = \sigma\mu - uz$ and $r_v = \sigma\mu - vw$. Its centring is
#   $\sigma = (2m)^{-\gamma}$ while $\gamma > 1$, and $\sigma = (2m)^{-3/2}$ otherwise.
# - **Predictor-corrector** first solves with $\sigma = 0$. It moves each of $u$, $v$, $z$ and $w$
#   along that *predictor* by its own length, the largest up to 1 that keeps the vector
#   nonnegative. If the products then sum to $\gamma'$, it sets $\sigma = (\gamma'/\gamma)^3$. It
#   discards that trial point, and solves again with $r_u = \sigma\mu - uz - \Delta u\,\Delta z$ and
#   $r_v = \sigma\mu - vw - \Delta v\,\Delta w$, in which the $\Delta$'s are the predictor's.
#
# All six vectors then move by one length, $\min(1, 0.995\rho)$, where $\rho$ is the length at
# which an entry of $u$, $v$, $z$ or $w$ would first reach zero. Here is the library's loop.
# `certify` computes the residuals and the gap, and `_direction` the Newton step above.

# %% tags=[]
book.source("ipmlib.tikhonov.iteration.iterates")

# %% [markdown] tags=[]
# ### Starting and stopping
#
# A start needs only $x$ and $y$. With $r = b - Ax$ and $\bar r$ the mean of $|r|$, we take
# $u = \max(r, 0) + \bar r$, $v = \max(-r, 0) + \bar r$, $z = 1 - y$ and $w = 1 + y$.
#
# Let $P = \frac{\tau}{2} \|x\|_2^2 + \sum (u_i + v_i)$ and $D = b^T y - \frac{\tau}{2} \|x\|_2^2$
# be the primal and dual objectives. The thesis stops when all three of
#
# $$\frac{\|b - Ax - u + v\|_2}{1 + \|b\|_2}, \qquad \frac{\|A^T y - \tau x\|_2}{1 + \|x\|_2},
# \qquad \frac{|P - D|}{1 + |P| + |D|}$$
#
# are at most $10^{-8}$, or after 100 iterations. We also stop once the gap is at most $10^{-8}$.
#
# The thesis does not say how it starts, nor how accurately it solves. We run two **readings** of
# it. The *simple* one makes the plainest choices. The *recovered* one is **fitted** to some of the
# printed counts; [the comparison](#How-we-compare) says which.
#
# | | Simple reading | Recovered reading |
# |---|---|---|
# | First $x$ | 0 | Solves $(A^T A + \tau I)x = A^T b$ by plain CG, whose steps are counted |
# | First $y$ | 0 | $0.975\, r / \max_i \lvert r_i \rvert$ |
# | Primal-dual's $\sigma$ while $\gamma > 1$ | $(2m)^{-1/2}$, our safer choice | $(2m)^{-\gamma}$, as printed |
# | CG tolerance | $10^{-8}$ | $10^{-7}$ |
# | Splitting picks its rows from | $[A; I]$ | $[A; 0.1 I]$ |
# | Early stop | None | Predictor-corrector ends when $\Vert A^T y - \tau x \Vert_2$ is larger than after the previous iteration |
#
# ### A small case
#
# Gravity recovers a density from the field that it causes. With $t_j = (j - \frac12)/n$, its
# matrix is $a_{ij} = \frac{1}{4n} (\frac{1}{16} + (t_i - t_j)^2)^{-3/2}$, and its true solution is
# $\bar x_j = \sin \pi t_j + \frac12 \sin 2\pi t_j$. We take $n = 16$. The noise is numpy's
# `default_rng(0).standard_normal(16)`, scaled to a level of 0.01 and added to $A \bar x$. If you
# write the method yourself, with exact solves, you should find these values after each iteration.

# %% tags=[]
gravity = ipmlib.inverse_problem("gravity", 16, noise_level=1e-2)
with warnings.catch_warnings(action="ignore"):  # the library warns that τ is too small here
    optimum = ipmlib.tikhonov_l1(*gravity[:2])
    small = {
        f"{method}, {reading}": ipmlib.tikhonov_l1(*gravity[:2], method=method, reading=reading)
        for reading in ["recovered", "simple"]
        for method in ["MPCFCC", "MPIFCC"]
    }
trace = {name: pd.DataFrame(one.history).set_index("nit").fun[:5] for name, one in small.items()}
trace = pd.DataFrame(trace).rename_axis("iteration")
book.table(trace, "The objective $f(x)$", formats=dict.fromkeys(trace, ".4f"))
book.show(
    figures.at_work(*gravity, small),
    "The four runs on gravity",
    alt="The runs end at one solution, and predictor-corrector closes the gap sooner.",
)
fitted_exactly = np.sum(np.abs(gravity[1] - gravity[0] @ optimum.x) < 1e-6)

# %% tags=[] language="say"
# {{ require(max(small.values() | map(attribute="fun")) < 1.0001 * optimum.fun) }}
# All four end at the one minimiser, with $f(x)$ = {{ optimum.fun | fmt(".4f") }}. It is
# jagged, because the thesis's $\tau$ is [too small](#Choosing-the-penalty) for so much noise. It fits
# {{ fitted_exactly }} of the 16 equations exactly; at the others, $y_i = \pm 1$. As
# $\mu$ falls, the weights of the exact equations grow without bound and the others vanish. So the
# normal equations become ever worse conditioned, and CG needs a preconditioner.

# %% [markdown] tags=[]
# **Try it.** Change the penalty, the noise or the problem. The other one-dimensional problems are
# `hilbert`, `baart`, `phillips`, `foxgood` and `gravity`.

# %% tags=["play"]
A, b, truth = ipmlib.inverse_problem("shaw", 100, noise_level=1e-3, seed=0)
tried = {
    method: ipmlib.tikhonov_l1(A, b, tau=5e-3, method=method, reading="recovered")
    for method in ["MPCFCC", "MPIFCC"]
}
book.show(figures.at_work(A, b, truth, tried), "Your runs", alt="Solutions, gaps and CG steps")

# %% [markdown] tags=[]
# ### Solving the normal equations
#
# CG needs only products with $A$ and $A^T$, so the matrix $M = A^T \Theta A + \tau I$ need not be
# formed. Each solve starts from zero. It ends when its residual is at most the CG tolerance times
# its right side, in the 2-norm, or after $n$ steps. A **preconditioner** is a matrix near $M$ that
# is cheap to invert, and `precondition` applies that inverse.

# %% tags=[]
book.source("ipmlib.linalg.pcg.pcg")

# %% [markdown] tags=[]
# **Controlled Cholesky** forms $M$, scales it to a unit diagonal, and factorises it a column at a
# time. If column $j$ of $M$ has $n_j$ nonzeros below the diagonal, the factor keeps only its
# $n_j + \eta$ largest there. The allowance $\eta$ starts at 0, which for a dense $M$ gives the
# exact factor. The factor is kept from one iteration to the next, until a solve is *slow*, that is,
# takes over $n/4$ steps. The next iteration then rebuilds it with $\eta$ raised by 10, up to $n/4$.
# A pivot below $10^{-14}$ restarts the factorisation, with $5 \times 10^{-4}$ added to the
# diagonal at the first restart and twice as much at each later one.
#
# **Splitting** sees $M$ as a weighted sum over the $m + n$ rows of $[A; I]$, which is $A$ stacked
# on the identity. The rows of $A$ have the weights $\Theta$, and those of $I$ have the weight
# $\tau$. One LU factorisation with partial pivoting picks $n$ independent rows $A_1$. If $\Theta_1$
# holds their current weights, the preconditioner is $A_1^T \Theta_1 A_1$. What it leaves out of $M$
# is positive semidefinite, so the preconditioned matrix has no eigenvalue below 1.
#
# That choice of rows ignores the weights. We add two variants of predictor-corrector that do not.
# **Weighted** splitting scales each row by the root of its weight, and pivots afresh at every
# iteration. The **hybrid**, which the thesis proposes as future work, starts with controlled
# Cholesky, and turns to weighted splitting at a slow solve once $\gamma$ has fallen a thousandfold.
# Both tighten the CG tolerance as $\gamma$ falls. Each preconditioner is a function that the loop
# calls once an iteration, as it would [one of yours](#A-variant-of-your-own). Here is splitting:

# %% tags=[]
book.source("ipmlib.tikhonov.published.splitting")

# %% [markdown] tags=[]
# **Try it.** Compare the preconditioners' CG steps. For `blur` and `prtomo`, the size is an
# image's side, so keep it near 12.

# %% tags=["play"]
A, b, truth = ipmlib.inverse_problem("phillips", 120, noise_level=1e-3)
tried = {
    method: ipmlib.tikhonov_l1(A, b, tau=0.5, method=method, reading="recovered")
    for method in ["MPCFCC", "MPCLU", "weighted"]
}
book.show(figures.at_work(A, b, truth, tried), "Your runs", alt="Solutions, gaps and CG steps")

# %% [markdown] tags=[]
# ## The published tables
#
# Tables 1–28 run the four methods on ten standard problems. Hilbert, baart, shaw, phillips, foxgood
# and gravity are dense and square, and their size is $n$. Blur is a sparse blurring of an image.
# Odftomo, sphericaltomo and prtomo are sparse too, and reconstruct an image from its integrals
# along lines or circles. We give the size of these four as the image's side, whose square is $n$.
# The noise level is $10^{-2}$ for hilbert, $10^{-3}$ for baart and phillips, and $10^{-4}$ for
# shaw. Blur has no noise, and the last five problems run at all three levels.
#
# Every run is in the recovered reading, on one draw of noise. Phillips runs at $\tau = 10$, since
# the stated $\tau$ [cannot have given its tables](#Which-problem-was-phillips).
#
# The large runs take a **shortcut**, which gives the same iterates up to rounding, but sooner.
# From $n = 2000$, phillips is multiplied by FFT, and the other dense matrices through factors of
# low rank. Small scans form $A^T \Theta A$ once an iteration, and large ones use their symmetries.
# We show no time for such a run. Errors, residuals and gaps always use the true $A$. Splitting's
# times also leave out its LU wherever that is known to pick the rows of $I$.

# %% tags=[]
FULL = book.pick(quick=False, standard=True)
TABLE_22 = {"foxgood": 3000, "gravity": 2500, "sphericaltomo": 32, "odftomo": 32, "prtomo": 32}
first = first_five(5 if FULL else 1)
sizes = TABLE_22 if FULL else {"foxgood": 200, "odftomo": 8}
last = product(problem=sizes, noise_level=[1e-4, 1e-3, 1e-2])
last = [case | {"size": sizes[case["problem"]]} for case in last]


def shortened(case: dict, least: int = 2000) -> dict:
    if "tomo" in case["problem"]:
        return case | {"formed": True}
    shortcut = "fold" if case["problem"] == "phillips" else "low_rank"
    return case | {shortcut: True} if case["size"] >= least else case


# %% tags=[]
def chaotic(row: dict) -> list[str]:  # what another machine's rounding may change
    settled = row["problem"] != "blur" and row.get("gap", 0) <= 1e-7
    accuracy = [] if settled else [*tables.ACCURACY, "noisy_residual", "fun"]
    if row["problem"] in ("baart", "shaw"):  # one more iteration moves this in its fourth digit
        accuracy.append("error_x")
    return ["converged", "rows_of_a", "x", "errors", "gaps", "steps", *accuracy]


def run(grid: list[dict], function: object = cases.recovered, **options: object) -> pd.DataFrame:
    found = tables.described(book.run(function, grid, varies=chaotic, **BUDGETS | options))
    cut_short = found.reindex(columns=["formed", "fold", "low_rank"]).eq(True).any(axis=1)
    return found.assign(time_s=found.time_s.mask(cut_short | ("largest_lu" in found)))


# %% tags=[]
def long_scan(case: dict) -> bool:
    dear_factors = case["problem"] == "odftomo" and "FCC" in case["method"]
    return "tomo" in case["problem"] and (case["method"] == "MPILU" or dear_factors)


grid = [case | {"tau": 10.0} if case["problem"] == "phillips" else case for case in first + last]
runs = run(under(METHODS, [shortened(case) for case in grid]), long=long_scan)

# %% tags=[]
both = [case for case in grid if case["size"] in book.pick(quick=(250, 252), standard=(500, 504))]
twins = run(under(METHODS, [shortened(case, least=0) for case in both]))
twins = twins.merge(runs, on=[*tables.PROBLEM, "method"], suffixes=("", "_direct"))
change = {c: (twins[c] / twins[f"{c}_direct"] - 1).abs().max() for c in tables.COUNTS}
change["error_x"] = (twins.error_x / twins.error_x_direct - 1).abs().max()

# %% tags=[] language="say"
# {{ require(change.iterations < 0.15, change.cg_iterations < 0.15, change.error_x < 0.01) }}
# The shortcuts hardly change the results. On {{ twins | length }} smaller dense runs, made both
# ways, they move the CG steps by at most {{ change.cg_iterations | varies(".0%") }} and the error
# by a relative {{ change.error_x | varies(".0e") }}.

# %% [markdown] tags=[]
# ### How we compare
#
# The thesis prints iterations, CG steps, the error, a relative residual and seconds. It gives no
# objective and no seed for its noise, so a digit that repeats is mostly luck. Our run's own value
# is **close** if it is within a factor of 1.25 of the printed one, and if both runs or neither
# reach the limit of 100 iterations. Many printed columns hardly change from row to row, so that
# other rows' runs would match too; the tables say how often. Seconds are shown, but not judged.
#
# A match is marked **fitted**, and is no evidence, if we chose the reading with it in view:
#
# | What we chose | On which values |
# |---|---|
# | The start and the centring, from 80 settings | The counts of hilbert and shaw with $n \le 1000$ |
# | That splitting picks its rows only once | Those, and the counts of baart at $n = 250$ |
# | That it picks them from $[A; 0.1 I]$ | MPILU's and MPCLU's counts on blur and on tomography |
# | The CG tolerance, the limit of $n$ steps, and both extra stops | The counts on tomography |
# | The limit of 100 iterations | The printed counts of 100 |
# | That the residual uses the noise-free $b$ | The residuals; as one choice of two, they are not marked |
# | To run phillips at $\tau = 10$ | All of Tables 18–21 |
#
# The other values are held out, though we had seen them. An error or a residual that differs is
# **explained** only by the noise. On the dense problems we find the minimiser for 40 draws of
# Gaussian noise. At least a tenth must be close to the printed value, both runs must end short of
# the limit, and ours must be close to its own draw's minimiser. The columns "draws" give the share.

# %% tags=[]
noisy = [case for case in first + last if case["problem"] in DENSE]
noisy = [case | {"seeds": 40, "quick": True} for case in noisy if case["problem"] != "phillips"]
runs = tables.joined(runs, book.run(cases.over_seeds, noisy, **BUDGETS), "")


# %% tags=[]
def tuned(row: dict) -> bool:
    name, n = row["problem"], row["n"]
    small = n <= {"hilbert": 1000, "shaw": 1000, "baart": 250}.get(name, 0)
    return small or ("tomo" in name and n <= 1024) or (name == "blur" and "LU" in row["method"])


def ends_alike(row: dict) -> bool:
    return (row["iterations"] == 100) == (row["iterations_printed"] == 100)


NEAR = factor(1.25, why="the noise, the start and the CG tolerance are unstated")
NEAR = NEAR.provided("both runs or neither reach the limit", ends_alike)
PHILLIPS = Cause("We chose τ with these in view.", lambda row: row["problem"] == "phillips")
TUNED = [PHILLIPS, Cause("We chose the reading with these counts in view.", tuned)]
LIMIT = Cause("We read the limit off these counts.", lambda row: row["iterations_printed"] == 100)
COUNT = Column(rule=NEAR, fitted=TUNED, tried="No reading that we tried suits every table.")
RULES = {"iterations": replace(COUNT, fitted=[*TUNED, LIMIT]), "cg_iterations": COUNT}


# %% tags=[]
def share_near(draws: object, value: float) -> float:
    apart = np.abs(np.log(np.divide(draws, value)))
    return np.nan if np.isnan(apart).any() else np.mean(apart <= np.log(1.25))


def accuracy(name: str) -> Column:
    def by_noise(row: dict) -> bool:
        often = row.get(f"{name}_share", 0) >= 0.1 and ends_alike(row) and row["iterations"] < 100
        return often and share_near(row[f"{name}_draws"][:1], row[name]) == 1

    noise = Cause("At least a tenth of our draws of noise come close.", by_noise)
    tried = "No draws of noise account for them."
    return Column(rule=NEAR, varies=True, explained=noise, fitted=PHILLIPS, tried=tried)


RULES |= {name: accuracy(name) for name in tables.ACCURACY}


def zero_below(bound: float, why: str) -> Column:
    rule = Rule(f"both below {bound:g} ({why})", lambda text, x, _: max(float(text), x) < bound)
    return Column(rule=rule, zero=bound, varies=True, tried="Our early stop may come too soon.")


SHARP = zero_below(3e-7, "the stopping tolerance times the condition number of A, about 30")
BLUR_RULES = RULES | {"error_x": SHARP, "residual": zero_below(1e-8, "the stopping tolerance")}

# %% tags=[]
compared = {}
OURS_TOO = {"time_s": Column(), "gap": Column(), "stop": Column(), "noise_level": None}


def show(conclusions: dict, rows: pd.DataFrame = runs, rules: dict = RULES) -> None:
    for number, conclusion in conclusions.items():
        table = tables.layout(book, number, rows)
        columns = {name: rule for name, rule in rules.items() if name in table["printed"]}
        ours, keys = table["ours"], table["keys"]
        theirs = ours[keys].merge(book.published(table["item"]), how="left", on=keys)
        for name in tables.ACCURACY:
            if name in theirs and ours[f"{name}_draws"].notna().any():
                ours[f"{name}_share"] = list(map(share_near, ours[f"{name}_draws"], theirs[name]))
                columns[f"{name}_share"] = Column(f"draws, {name.removesuffix('_x')}", ".0%")
        options = {"columns": columns | OURS_TOO, "conclusion": conclusion, "fold": True}
        compared[number] = book.compare(**table, **options)


# %% [markdown] tags=[]
# Each table shows one statement that the thesis makes of it; one about counts is judged on the
# rows held out. It must hold on every row, or on three in five where the thesis says "in general",
# or on four in five for "almost all". The column "ends on" names the stop: the thesis's `test`, the
# `gap`, the `rise` of the early stop, or `maxiter`.
#
# ### Hilbert and baart: Tables 1–9
#
# The error varies several-fold from one draw of noise to the next, about as much as it varies
# between the printed tables. If each table drew its own noise, their differences in accuracy say
# nothing about the methods, which all seek the same minimiser. Nor can the preconditioner change
# the iterations, in exact arithmetic; yet baart at $n = 2000$ is printed with 26 and with 69.

# %% tags=[]
held_out = runs[[not tuned(row) for row in runs.to_dict("records")]]
on = {problem: runs[runs.problem == problem] for problem in SIZES}
hilbert, baart, shaw = (held_out[held_out.problem == p] for p in ("hilbert", "baart", "shaw"))


def spread(rows: pd.DataFrame) -> pd.Series:
    errors = tables.by_method(rows, "error_x")
    return errors.max(axis=1) / errors.min(axis=1)


def same_order(rows: pd.DataFrame, where: str = "") -> object:
    statement = f"the four methods reach the same order of accuracy{where}"
    return tables.judged(statement, spread(rows).max() < 10)


def no_dearer(statement: str, rows: pd.DataFrame, *pairs: tuple, margin: float = 1.25) -> object:
    ratios = pd.concat(tables.ratios(rows, count, *pairs) for count in tables.COUNTS)
    return tables.judged(statement, ratios.max() <= margin, tested=len(ratios) > 0)


# %% tags=[]
like_park = on["baart"].query("n == 2000 and method == 'MPIFCC'").error_x / 0.11
IN_GENERAL = {"note": " in general", "share": 0.6}
but_the_last = IN_GENERAL | {"note": " in general, but for n = 5000"}
park = "at n = 2000, MPIFCC's error is of the order of the 0.11 that Park (2019) got with an SVD"
conclusions = {
    1: same_order(on["hilbert"]),
    2: tables.fewer(hilbert, "cg_iterations", "MPILU", "MPIFCC"),
    3: tables.fewer(hilbert, "iterations", "MPCFCC", "MPIFCC"),
    4: tables.fewer(hilbert, "iterations", "MPCLU", "MPILU"),
    5: tables.judged(park, like_park.between(0.1, 10).all(), tested=FULL),
    6: tables.fewer(baart[baart.n < 5000], "cg_iterations", "MPIFCC", "MPILU", **but_the_last),
    7: tables.fewer(baart, "cg_iterations", "MPCFCC", "MPILU"),
    8: no_dearer("MPCFCC's counts are competitive with MPCLU's", baart, ("MPCFCC", "MPCLU")),
}
show(conclusions)

# %% [markdown] tags=[]
# Table 9 solves baart at $n = 18000$, where the author's machine had no room for an SVD. We take
# "few" CG steps to mean at most twice the most that MPCLU needs in Table 8.

# %% tags=[]
case = {"problem": "baart", "size": 18000 if FULL else 600, "noise_level": 1e-3, "method": "MPCLU"}
huge, usual = run([shortened(case)]), on["baart"].query("method == 'MPCLU'")
few = huge.cg_iterations[0] <= 2 * usual.cg_iterations.max()
few &= huge.error_x[0] < 10 * usual.error_x.min()
few_steps = "MPCLU needs few steps even here, for the usual order of accuracy"
show({9: tables.judged(few_steps, few, tested=FULL)}, pd.concat([huge, runs[:0]]))

# %% [markdown] tags=[]
# ### Blur: Tables 10–13 and Figure 2
#
# This matrix is well conditioned, and there is no noise. At so small a $\tau$ the minimiser fits
# every pixel and *is* the original image, so the printed errors only record where a run stopped.
# We ask no more of ours than that they too are zero, to the method's tolerance.
#
# The thesis's splitting takes fewer CG steps here than its controlled Cholesky. With rows picked
# from $[A; I]$ by partial pivoting, ours takes several times more, because it is then
# [plain CG](#What-the-preconditioners-do). The recovered reading picks the rows of $A$ itself.

# %% tags=[]
doubt = "we chose the splitting's rows to get this"
conclusions = {
    10: tables.judged("all four methods recover the image", on["blur"].error_x.max() < 1e-3),
    11: tables.fewer(on["blur"], "cg_iterations", "MPILU", "MPIFCC", doubt=doubt),
    12: tables.fewer(on["blur"], "iterations", "MPCFCC", "MPIFCC"),
    13: tables.fewer(on["blur"], "cg_iterations", "MPCLU", "MPCFCC", doubt=doubt),
}
show(conclusions, rules=BLUR_RULES)

# %% tags=[]
side = 72 if FULL else 32
_, blurred, original = ipmlib.inverse_problem("blur", side)
case = {"problem": "blur", "size": side, "noise_level": 0.0, "method": "MPILU", "keep": True}
views = {"(a) original": original, "(b) blurred": blurred}
views["(c) recovered by MPILU"] = run([case], cases.solve).x[0]
book.figure(
    "figure_2",
    figures.images(views),
    f"The blur problem, {side} pixels a side",
    alt="Two ellipses, a triangle and a cross: sharp, blurred, and recovered exactly.",
)

# %% [markdown] tags=[]
# ### Shaw: Tables 14–17 and Figure 3
#
# The printed primal-dual runs grow longer with $n$, until they reach the limit of 100 iterations.
# The printed rule for $\sigma$ and the least-squares start together give that behaviour, and we
# chose them for it. Exercise 1 separates the two. Most printed residuals are smaller than any of
# our draws gives, as if the noise were lower than stated.

# %% tags=[]
conclusions = {
    14: tables.fewer(shaw, "cg_iterations", "MPCFCC", "MPIFCC"),
    15: tables.fewer(shaw, "cg_iterations", "MPCLU", "MPILU"),
    16: same_order(on["shaw"]),
    17: no_dearer("MPCLU's counts are very near MPCFCC's", shaw, ("MPCLU", "MPCFCC")),
}
show(conclusions)

# %% tags=[]
case = {"problem": "shaw", "size": 1000, "noise_level": 1e-4, "method": "MPCFCC", "keep": True}
curve = run([case]).iloc[0]
book.figure(
    "figure_3",
    figures.shaw(ipmlib.inverse_problem("shaw", 1000)[2], curve.x),
    f"Shaw at n = 1000, with an error of {curve.error_x:.3f}",
    alt="The computed curve follows both humps of the exact solution.",
)

# %% [markdown] tags=[]
# ### Phillips: Tables 18–21
#
# The thesis compares only the methods' costs here, and we [count operations](#The-claims) for time.

# %% tags=[]
doubt = "we do not know which τ these tables used"
rows, almost_all = on["phillips"], {"note": " in almost all cases", "share": 0.8}
conclusions = {
    18: tables.fewer(rows, "cg_iterations", "MPIFCC", "MPILU", doubt=doubt, **almost_all),
    19: tables.fewer(rows, "operations", "MPILU", "MPIFCC", doubt=doubt),
    20: tables.fewer(rows, "iterations", "MPCFCC", "MPIFCC", doubt=doubt, **IN_GENERAL),
    21: tables.fewer(rows, "operations", "MPILU", "MPCLU", doubt=doubt, **IN_GENERAL),
}
show(conclusions)

# %% [markdown] tags=[]
# ### Which problem was phillips
#
# The printed errors are about 1% at every size. We set them beside three candidates: the minimiser
# at the stated $\tau$, the minimiser at the $\tau = 10$ that
# [the large runs used](#The-penalty-of-the-large-runs), and the least-squares start itself.

# %% tags=[]
phillips = [case for case in first if case["problem"] == "phillips"]
theirs = pd.concat(compared[number] for number in range(18, 22))
theirs = theirs.set_index("n")[["error_x_printed", "residual_printed"]]
theirs = theirs.set_axis(tables.ACCURACY, axis=1).groupby("n")
candidates = {
    "least printed": theirs.min(),
    "most printed": theirs.max(),
    "τ = 0.005": run(under(["auto"], phillips), cases.solve).set_index("n"),
    "τ = 10": on["phillips"].query("method == 'MPCLU'").set_index("n"),
    "the start": run([case | {"maxiter": 0} for case in under(["MPCLU"], phillips)]).set_index("n"),
}
candidates = pd.concat({name: rows[tables.ACCURACY] for name, rows in candidates.items()}, axis=1)
book.table(candidates, "Three candidates for phillips", volatile=tables.ACCURACY)
errors = candidates.xs("error_x", axis=1, level=1)

# %% tags=[] language="claim"
# On phillips, the methods reach an error of about 1% with the stated penalty.
#
# {{ answer((errors["τ = 0.005"] < 2 * errors["most printed"]).any(), expect="no") }}
# The minimiser's error is at least {{ errors["τ = 0.005"].min() | fmt(".0%") }}, whichever method
# finds it. The printed values come from far more strongly regularised solutions.

# %% [markdown] tags=[]
# Can any one $\tau$ have given all four tables? At $n = 2048$ their residuals run from
# $1.4 \times 10^{-4}$ to $4.7 \times 10^{-4}$, a factor of 3.4. How far does the noise move ours?

# %% tags=[]
taus = product(problem=["phillips"], size=[2048], noise_level=[1e-3], seeds=[8], tau=[1, 3, 10, 20])
by_tau = book.run(cases.over_seeds, taus, **BUDGETS)
scatter = (by_tau.residual_high / by_tau.residual_low).max()


# %% tags=[] language="say"
# {{ require(scatter < 2.5, errors["the start"].between(0.005, 0.02).all()) }}
# {{ require(errors["τ = 10"][252] > 1.5 * errors["most printed"][252]) }}
# By a factor of at most {{ scatter | fmt(".1f") }}, over eight draws at each of $\tau$ = 1, 3, 10
# and 20. So the four runs are unlikely all to have ended at the minimiser of one problem, and this
# is as far as the evidence goes:
#
# - The stated $\tau$ is ruled out, for runs that converged.
# - $\tau = 10$ gives the printed order of accuracy, but too large an error at $n = 252$. From
#   $n = 1024$ it also drives primal-dual to the limit, where at most 42 iterations are printed.
# - The start has the printed accuracy with no fit, but leaves the iterations unexplained.
#
# Perhaps $\tau$ changed from run to run, or the runs ended near their start. In trials not shown
# here, uniform noise, CG tolerances from $10^{-2}$ to $10^{-8}$, and $I$ for $\tau I$ in the normal
# equations did not settle it.

# %% [markdown] tags=[]
# ### Five more problems: Tables 22–28
#
# These tables print no residual. Table 22 gives the shapes, which we check as inputs. A large gap
# means only that $y$ proves nothing; $x$ may still be accurate.

# %% tags=[]
def compare_shapes(item: str, title: str, sizes: dict, *causes: Cause) -> None:
    shapes = book.run(cases.shape, [{"problem": p, "size": size} for p, size in sizes.items()])
    sides = dict.fromkeys(["m", "n"], Column(rule=exact(), input=True, explained=causes))
    columns = {**sides, "size": Column("order or side"), "noise_level": None}
    book.compare(item, title, shapes, keys=["problem"], columns=columns, fold=True)


compare_shapes("table_22", "The problems' shapes", TABLE_22)

# %% tags=[]
SAME_PRECONDITIONER = [("MPCFCC", "MPIFCC"), ("MPCLU", "MPILU")]
saves = "on foxgood and gravity, predictor-corrector takes fewer iterations and fewer CG steps"
for number, level in [(23, 1e-4), (25, 1e-3), (27, 1e-2)]:
    rows = runs[runs.problem.isin(TABLE_22) & (runs.noise_level == level)]
    images, dense = rows[rows.problem.str.contains("tomo")], rows[rows.problem.isin(DENSE)]
    quicker = no_dearer(saves, dense, *SAME_PRECONDITIONER, margin=1)
    show({number: same_order(images, " on tomography"), number + 1: quicker})

# %% [markdown] tags=[]
# The thesis also concludes that, on tomography, MPCLU takes fewer iterations than MPCFCC. It is
# printed with 1 on prtomo and 4 on odftomo, while MPCFCC, which takes the same steps in exact
# arithmetic, has 14 to 18. So those runs cannot have ended on the stopping test, nor can Table 30's
# run of 2 iterations on gravity. Our early stop was fitted to them, and so is no test of that
# conclusion. What do our short runs achieve?

# %% tags=[]
scans = runs[runs.problem.str.endswith("tomo")]
short = scans[scans.method == "MPCLU"]
loss = tables.ratios(scans, "error_x", ("MPCLU", "MPCFCC")).max()

# %% tags=[] language="say"
# {{ require((short.stop == "rise").all(), (short.gap > 1e-7).all(), loss < 2) }}
# They are good images, but not minimisers. Once CG is cut off at $n$ steps, the dual residual
# $\|A^T y - \tau x\|_2$ stops falling, and the early stop ends the run with a gap between
# {{ short.gap.min() | varies(".0e") }} and {{ short.gap.max() | varies(".0e") }}. The errors are at
# most {{ loss | varies(".2f") }} times MPCFCC's. The text names no such rule, and the primal-dual
# runs cannot have had it, since they reach 100. Nor does it give prtomo's single iteration.
#
# That single iteration is the best evidence for the least-squares start. With $n = 1024$, it is
# printed with 2356 to 2358 CG steps, and MPILU twice with 100 iterations and just over 102,700.
# Take away $n$ steps for every solve, and 303 to 310 are left over. Does the start take that many?

# %% tags=[]
case = {"problem": "prtomo", "size": 32, "noise_level": 1e-3, "method": "MPCLU", "maxiter": 0}
starts = run([case | {"cg_tol": tol} for tol in [1e-6, 1e-7, 1e-8]]).start_steps

# %% tags=[] language="say"
# {{ require(starts[0] < 290 < starts[1] < 325 < starts[2]) }}
# It does at a tolerance of $10^{-7}$, where it takes {{ starts[1] | varies }} steps. At $10^{-6}$
# and $10^{-8}$ it takes {{ starts[0] | varies }} and {{ starts[2] | varies }}. We chose the
# tolerance by this, but a round value did not have to fit so well.

# %% [markdown] tags=[]
# ### Tables 1–28 together

# %% tags=[]
pairs = pd.concat(compared.values(), ignore_index=True).dropna(subset="error_x_printed")
tally, counts = pd.DataFrame(index=["equal", "close", "fitted", "explained", "open"]), []
for name in RULES:
    fitted = pairs[f"{name}_fitted"].eq(True)
    marks = pairs[f"{name}_standing"].mask(fitted & pairs[f"{name}_matches"].eq(True), "fitted")
    tally[name] = marks.value_counts()
    counts += [(pairs[name] / pairs[f"{name}_printed"])[~fitted]] if name in tables.COUNTS else []
tally, counts = tally.fillna(0).rename_axis("mark"), pd.concat(counts)
book.table(tally, "How the values stand", formats=dict.fromkeys(RULES, ".0f"), volatile=RULES)
book.show(
    figures.parity(pairs, band=1.25),
    "Ours against print. The band is a factor of 1.25, and a bar is the range over draws of noise.",
    alt="The points follow the diagonal, but many lie outside the band.",
)

# %% tags=[] language="say"
# Of the {{ counts | length }} counts held out,
# {{ counts.between(0.8, 1.25).sum() | varies }} are within a factor of 1.25 and
# {{ counts.between(0.5, 2).sum() | varies }} within a factor of two. So our reading has the right
# order of work, but it is not the author's program. Blur's zeros are among the close values.
#
# One more reading is needed. The thesis defines its residual as $\|Ax - b\|_2 / \|b\|_2$, with the
# noisy $b$. But a regularised solution leaves nearly all of the noise in that residual. Are the
# printed values so large?

# %% tags=[]
kinds = {"residual_printed": "printed", "noisy_residual": "noisy b", "residual": "clean b"}
rows = pairs[(pairs.noise_level > 0) & pairs.residual_printed.notna()]
shares = rows[list(kinds)].div(rows.noise_level, axis=0).groupby(rows.problem, sort=False).median()
shares = shares.rename(columns=kinds)
caption = "The median residual over the noise level: as printed, and ours against each right side"
book.table(shares, caption, formats=dict.fromkeys(shares, ".2f"))

# %% tags=[] language="say"
# {{ require((shares["printed"] < 0.7 * shares["noisy b"]).all()) }}
# They are far smaller. So the printed residual must use the **noise-free** $b$, as the tables above
# do. That is one choice between two, made on these values.

# %% [markdown] tags=[]
# ### The large problems: Table 29
#
# Table 29 lists ten large problems. Table 30 solves them by MPCLU, and by least-squares Tikhonov at
# the L-curve's corner. Four of its SVDs are printed as dashes, since they did not fit the author's
# memory; there is nothing to compare, and we do not run them.

# %% tags=[]
TABLE_29 = {"hilbert": 10000, "baart": 5000, "blur": 72, "phillips": 18000, "odftomo": 250}
TABLE_29 |= {"sphericaltomo": 136, "prtomo": 128, "shaw": 15000, "foxgood": 15000, "gravity": 15000}
not_square = Cause(
    "The text calls this matrix symmetric, yet prints a shape that is not square. We take 18000, "
    "since the thesis computed SVDs at 15000 but not this one.",
    lambda row: row["problem"] == "phillips" and row["m_printed"] != row["n_printed"],
)
compare_shapes("table_29", "The shapes of the large problems", TABLE_29, not_square)

# %% tags=[]
levels = book.published("table_29").set_index("problem").noise_level.fillna(0.0)
sizes = TABLE_29 if FULL else {p: 400 if p in DENSE else 12 for p in TABLE_29}
wide = {p: {"problem": p, "size": size, "noise_level": levels[p]} for p, size in sizes.items()}
NO_SVD = ["sphericaltomo", "prtomo", "odftomo", "phillips"]
six = [shortened(case) for p, case in wide.items() if p not in NO_SVD]
by_svd = run(under(["SVD"], six), cases.solve, long=lambda case: case["problem"] != "baart")
by_mpclu = run(under(["MPCLU"], six))

# %% [markdown] tags=[]
# ### The penalty of the large runs
#
# Section 6.2 says that every example has $\tau = 5 \times 10^{-3}$. But on sphericaltomo, Table 30
# prints an error of 0.7459. That looks like a misprint, being 38 times that of Table 28, until one
# raises $\tau$. So we **fitted** $\tau = 10$ to that one error, and the CG tolerance $10^{-4}$ to
# that run's CG steps. The errors of the other three problems without an SVD, and that of Figure 4,
# are then **predictions**.
#
# These runs use plain CG and no early stop. With so loose a tolerance the thesis's test may never
# pass, so each ends on a gap of $10^{-6}$ or on its printed number of iterations, and never on a
# budget of time. Beside each we run the stated $\tau$, and show its last iterate within 5000 CG
# steps: that is the start, if no iteration ends so soon.

# %% tags=[]
LARGE = {"method": "MPCLU", "tau": 10.0, "cg_tol": 1e-4, "largest_lu": 0, "stop_on_rise": False}
LARGE |= {"tol": 1e-6, "printed_tol": 1e-8, "trace": True}
targets = book.published("table_30").query("method == 'MPCLU'").set_index("problem").loc[NO_SVD]
targets = pd.concat([targets, book.published("figure_4").set_axis(["Figure 4"])])
head = {"problem": "prtomo", "size": 256 if FULL else 16, "noise_level": 1e-3, "keep": True}
five = [
    case | LARGE | {"maxiter": int(limit), "fold": case["problem"] != "sphericaltomo"}
    for case, limit in zip([*map(wide.get, NO_SVD), head], targets.iterations, strict=True)
]
at_ten = run(five, seconds=None, long=lambda case: case["problem"] != "phillips")
stated = run([case | {"tau": 5e-3, "max_cg": 5000} for case in five], seconds=None, long=True)
changes = [{"tau": 9.0}, {"tau": 11.0}, {"tol": 1e-8}]
either_side = run([five[0] | one for one in changes], seconds=None, long=True)

# %% tags=[]
stated["cg_iterations"] = stated.cg_iterations.clip(lower=stated.start_steps)
work = ["error_x", "iterations", "cg_iterations"]
parts = {"printed": targets[work], "τ = 10": at_ten[[*work, "gap", "stop"]]}
parts["τ = 0.005, within 5000 steps"] = stated[[*work, "gap"]]
names = pd.Index(["sphericaltomo (fitted)", *targets.index[1:]], name="problem")
two_taus = pd.concat({name: part.set_axis(names) for name, part in parts.items()}, axis=1)
book.table(two_taus, "The large runs at two τ", formats={"error_x": ".4f"}, volatile=["error_x"])
miss = (at_ten.error_x / targets.error_x.to_numpy() - 1).abs()

# %% tags=[]
drawing, axes = panels(1, 4, height=3.2)
for at, axis in zip([0, 1, 2, 4], axes, strict=True):
    for label, rows in {"τ = 10": at_ten, "τ = 0.005": stated}.items():
        spent = np.cumsum(rows.steps[at] or rows.start_steps[at])
        axis.semilogx(spent, rows.errors[at] or rows.error_x[at], marker="o", ms=4, label=label)
    axis.plot(*targets[["cg_iterations", "error_x"]].iloc[at], "k*", ms=11, label="printed")
    axis.set(title=targets.index[at], xlabel="CG steps so far")
axes[0].set_ylabel("error")
drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
book.show(drawing, "The error after each iteration", alt="At τ = 10, it ends near the printed one.")

# %% tags=[] language="claim"
# The large runs were made with the stated penalty, τ = 0.005.
#
# {{ answer((stated.error_x / targets.error_x.values)[stated.gap < 0.1].between(0.5, 2).all()
#           if FULL else "untested", expect={"quick": "untested", "standard": "no"}) }}
# {% if FULL %}{{ require(round(at_ten.error_x[0], 4) == 0.7459, miss.max() < 0.25) }}
# {{ require((stated.gap < 0.1).tolist() == [True, False, False, True, False]) }}
# Two runs rule it out, sphericaltomo and phillips, with errors of
# {{ stated.error_x[0] | varies(".2f") }} and {{ stated.error_x[3] | varies(".2f") }}; the others
# are cut too early to tell. At $\tau$ = 9, 10 and 11, sphericaltomo ends at
# {{ either_side.error_x[0] | fmt(".4f") }}, {{ at_ten.error_x[0] | fmt(".4f") }} and
# {{ either_side.error_x[1] | fmt(".4f") }}. So a round value gives all four printed digits, and
# 0.7459 is no misprint. It predicts the other four errors to within
# {{ miss[1:].max() | varies(".0%") }}, and Figure 4's to {{ miss[4] | varies(".1%") }}, but not
# their CG steps. Phillips's is the weakest of these: it is one draw of the noise, cut at the
# printed count of iterations. Run on to a gap of $10^{-8}$, sphericaltomo takes
# {{ either_side.cg_iterations[2] | varies }} for the printed 3963; we fitted the tolerance to that.
# {% else %}It needs the published sizes.{% endif %}

# %% [markdown] tags=[]
# ### Table 30: the contest
#
# Who is quicker must not depend on the machine, so we count operations, and count them against
# MPCLU. It pays for its products with $A$ and for a dense LU of $[A; I]$. The SVD pays only
# $\frac{10}{3} n^3$, the cost of reducing a symmetric matrix and transforming its vectors back. The
# dense SVDs take the shortcut of low rank. From 0.001 up, the printed errors have four decimals and
# are padded with zeros, as in $2.250 \times 10^{-2}$; we compare the four decimals.

# %% tags=[]
contest = pd.concat([by_svd, by_mpclu], ignore_index=True)
contest["operations"] = tables.cautious_operations(contest)
cheaper = tables.ratios(contest, "operations", ("MPCLU", "SVD"))
rougher = tables.ratios(contest, "error_x", ("MPCLU", "SVD"))
beats_svd = tables.judged(
    "MPCLU is quicker than the SVD, with at least the same order of accuracy",
    cheaper.max() < 1 and rougher.max() < 10,
    tested=FULL,
)
SPHERE = Cause("We fitted τ to this value.", lambda row: row["n"] == 136**2)
HALTED = Cause("We cap these runs at the printed count, and chose their stop.", "trace")
ALIKE = Rule(f"{NEAR.text}; or {SHARP.rule.text}", lambda *v: NEAR.test(*v) or SHARP.rule.test(*v))
ONE_DRAW = "We ran one reading on one draw of noise, and the large runs have our own stop."


def decimals(error: object) -> str:
    return format(float(error), ".4f" if float(error) > 1e-3 else ".3e")


LARGE_RULES = {
    **dict.fromkeys(tables.COUNTS, Column(rule=NEAR, fitted=[HALTED, TUNED[1]], tried=ONE_DRAW)),
    "error_x": replace(SHARP, format=decimals, rule=ALIKE, fitted=SPHERE, tried=ONE_DRAW),
} | OURS_TOO
table = tables.layout(book, 30, pd.concat([contest, at_ten[:4]], ignore_index=True))
printed = table.pop("printed").dropna(subset="error_x")
printed["error_x"] = printed.error_x.map(decimals)
options = {"columns": LARGE_RULES, "conclusion": beats_svd, "fold": not FULL}
table_30 = book.compare(**table, printed=printed, **options)

# %% [markdown] tags=[]
# ### Figure 4: the head phantom
#
# The thesis ends by reconstructing a head phantom of 256 pixels a side, in almost six hours.

# %% tags=[]
title = "MPCLU on tomography of the Shepp–Logan phantom"
figure_4 = book.compare("figure_4", title, at_ten[4:], keys=["n"], columns=LARGE_RULES)
ten, small_tau = at_ten.iloc[4], stated.iloc[4]
views = {"(a) original": ipmlib.inverse_problem("prtomo", head["size"])[2]}
views |= {"(b) MPCLU, τ = 10": ten.x, "τ = 0.005, within 5000 steps": small_tau.x}
book.figure(
    "figure_4",
    figures.images(views),
    f"The phantom at {head['size']} pixels a side",
    alt="The head phantom, beside its reconstructions at two penalties.",
)
moving = np.flatnonzero(np.abs(np.array(ten.errors) - ten.error_x) >= 1e-4)

# %% tags=[] language="say"
# {{ require(ten.stop in ("gap", "maxiter")) }}
# Our run ends on {{ "a certified gap" if ten.stop == "gap" else "the printed count" }}: the gap is
# {{ ten.gap | varies(".0e") }} after {{ ten.iterations | varies(".0f") }} iterations and
# {{ ten.cg_iterations | varies(",.0f") }} CG steps. Its error, {{ ten.error_x | varies(".4f") }},
# has settled by iteration {{ (moving.max(initial=-1) + 2) | varies }}.
# {% if FULL %}{{ require(miss[4] < 0.01, ten.gap < 1e-5) }}So the printed 0.1165 is the error
# of the minimiser at $\tau = 10$, and needs no early stop to explain it. At the stated $\tau$, not
# even the first iteration ends within 5000 steps; the third picture is only that run's start,
# whose error is already {{ small_tau.error_x | varies(".2f") }}.{{ require(small_tau.iterations == 0) }}{% endif %}

# %% [markdown] tags=[]
# ## The claims
#
# Where the thesis speaks of time, we count arithmetic operations, which no shortcut or machine
# changes. A CG step costs four for each nonzero of $A$, and four for each entry of the
# preconditioner's factors. A factor with $e$ entries costs about $e^2/n$ to build. Controlled
# Cholesky also pays for forming $M$, and splitting for the rows that it does not pick. We leave out
# phillips, blur and tomography, where our reading was fitted to the costs at every size.

# %% tags=[]
fair = runs[runs.problem.isin(DENSE) & (runs.problem != "phillips")]
steps = tables.ratios(fair[fair.index.isin(held_out.index)], "iterations", *SAME_PRECONDITIONER)
costs = tables.ratios(fair, "operations", *SAME_PRECONDITIONER)
printed = pd.concat(book.published(f"table_{number}") for number in compared)
printed_times = tables.ratios(printed, "time_s", *SAME_PRECONDITIONER)

# %% tags=[] language="claim"
# Predictor-corrector mostly needs fewer iterations than primal-dual.
#
# {{ answer((steps < 1).mean() > 0.5, expect="yes") }}
# It needs fewer in {{ (steps < 1).sum() | varies }} of {{ steps | length }} held-out pairs of runs. The
# median ratio is {{ steps.median() | varies(".2f") }}.

# %% tags=[] language="claim"
# Even so, predictor-corrector is not always the quicker.
#
# {{ answer((costs > 1.1).any(), expect="yes") }}
# It solves two systems in each iteration, and takes more operations than primal-dual in
# {{ (costs > 1).sum() | varies }} of {{ costs | length }} pairs. In the printed tables it takes
# more time in {{ (printed_times > 1).sum() }} of {{ printed_times | length }}.

# %% tags=[]
lu = fair.method.str.endswith("LU") * (5 / 3) * fair.n**3  # a dense LU of [A; I]
winners = pd.DataFrame({"ours": tables.fastest(fair, METHODS, "operations")})
winners["dense"] = tables.fastest(fair.assign(cost=fair.operations + lu), METHODS, "cost")
among_first = winners.index.isin(SIZES, level="problem")
early, later = winners[among_first].isin(["MPILU", "MPCLU"]), winners[~among_first] == "MPCLU"
ANSWERS, on_scans = ["no", "partly", "yes"], tables.fastest(scans, METHODS, "operations")

# %% tags=[] language="claim"
# On the first five problems, splitting is mostly the faster preconditioner.
#
# {{ answer(ANSWERS[(early.mean() > 0.5).sum()], expect="partly") }}
# It depends on the program. MPILU or MPCLU takes the fewest operations in
# {{ early.ours.sum() | varies }} of the {{ early | length }} cases of hilbert, baart and shaw, since
# an LU that [picks the rows of $I$](#What-the-preconditioners-do) needs no arithmetic. If it pays
# for a dense LU all the same, it wins {{ early.dense.sum() | varies }}.

# %% tags=[] language="claim"
# On the other five, the favoured method, MPCLU, is mostly the fastest.
#
# {{ answer(ANSWERS[(later.mean() > 0.5).sum()] if FULL else "untested",
#           expect={"quick": "untested", "standard": "partly"}) }}
# It takes the fewest operations in {{ later.ours.sum() | varies }} of the {{ later | length }} dense
# cases, and in {{ later.dense.sum() | varies }} if it pays for a dense LU. On tomography it wins
# {{ (on_scans == "MPCLU").sum() | varies }} of {{ on_scans | length }}, with our fitted early stop.

# %% tags=[] language="claim"
# Where an SVD can be computed, MPCLU is quicker, with at least the same order of accuracy.
#
# {{ answer(beats_svd, expect={"quick": "untested", "standard": "yes"}) }}
# On {{ cheaper | length }} problems, it takes {{ cheaper.min() | varies(".2f") }} to
# {{ cheaper.max() | varies(".2f") }} times the SVD's operations, and its error is at most
# {{ rougher.max() | varies(".1f") }} times the SVD's. Of that cost, 0.50 is the LU that we assume;
# the runs show that CG adds little to it at the published sizes.

# %% tags=[]
worst_elsewhere = printed.error_x.max()
solved = (at_ten.error_x[:4] <= worst_elsewhere) & (at_ten.gap[:4] < 1e-3)
succeeds = ANSWERS[int(solved.any()) + int(solved.all())]

# %% tags=[] language="claim"
# MPCLU solves the problems that are too large for an SVD, with some loss of accuracy.
#
# {{ answer(succeeds if FULL else "untested", expect={"quick": "untested", "standard": "partly"}) }}
# With the runs in view, we ask for a gap under 0.001, and an error within the worst of Tables 1–28,
# {{ worst_elsewhere }}. {% if FULL %}{{ require(solved.tolist() == [False, True, True, True]) }}Three
# of the four pass. On sphericaltomo the error is {{ at_ten.error_x[0] | fmt(".0%") }}, as printed:
# the fault lies in $\tau = 10$, and not in the method.{% endif %}

# %% tags=[]
with_noise = runs[runs.noise_level > 0]
widest, in_time = spread(with_noise).max(), spread(with_noise[with_noise.iterations < 100]).max()

# %% tags=[] language="claim"
# The four methods reach the same order of accuracy.
#
# {{ answer(widest < 10, expect="yes") }}
# On the same noise, their errors differ by a factor of at most {{ widest | varies(".1f") }}. Without
# the runs that end at the limit of 100 iterations, it is {{ in_time | varies(".1f") }}.

# %% [markdown] tags=[]
# ### What the preconditioners do
#
# Partial pivoting takes the largest entry of a column, and a pivot from a row of $I$ changes no
# other column. So whenever every $|a_{ij}| < 1$, the LU factorisation of $[A; I]$ picks $A_1 = I$.
# The preconditioner is then $\tau I$, and **splitting is plain CG**. With $[A; 0.1 I]$, the same
# holds whenever every $|a_{ij}| < 0.1$. Which rows does each reading pick?

# %% tags=[]
smallest = {p: sizes[0] for p, sizes in SIZES.items()} | {"foxgood": 250, "gravity": 250}
smallest |= dict.fromkeys(["sphericaltomo", "odftomo", "prtomo"], 32 if FULL else 12)
problems = [{"problem": p, "size": size} for p, size in smallest.items()]
pivots = book.run(cases.rows_of_a_chosen, problems, varies=["chosen"]).set_index("problem")
problems = [case | {"identity_scale": 0.1} for case in problems]
scaled = book.run(cases.rows_of_a_chosen, problems, varies=["chosen"])
pivots = pivots.assign(simple=pivots.chosen, recovered=scaled.chosen.to_numpy())
book.table(
    pivots[["n", "largest", "simple", "recovered"]],
    "How many of the n rows come from A",
    labels={"largest": "largest |aᵢⱼ|"},
    formats={"largest": ".2g"},
    volatile=["simple", "recovered"],
)

# %% tags=[] language="say"
# {{ require((pivots.simple[pivots.largest < 1] == 0).all(), pivots.recovered["blur"] == 256) }}
# {{ require((pivots.recovered[pivots.largest < 0.1] == 0).all()) }}
# In the simple reading, splitting is plain CG on {{ (pivots.simple == 0).sum() }} of these
# {{ pivots | length }} problems. But plain CG cannot give the printed counts on blur, so the
# author's program probably picked other rows there. We do not know its rule: our factor 0.1 is
# a fit, and a standard sparse LU of $[A; I]$ (UMFPACK) picked none of those rows. The factor takes all the
# rows of $A$ on blur, and leaves plain CG on {{ (pivots.recovered == 0).sum() }} problems. Plain CG
# is quick on most of the dense ones because few of their eigenvalues stand apart, as the next
# picture shows for shaw.

# %% tags=[]
late = [("shaw", 250, 8), ("phillips", 252, 8), ("blur", 16, 4)]
late = [{"problem": p, "size": n, "noise_level": NOISE[p], "iteration": k} for p, n, k in late]
late = [case | {"identity_scale": 0.1} for case in late]
spectra = book.run(cases.spectra, late, varies=lambda row: list(row))  # the small ones are rounding
book.show(
    figures.spectra(spectra),
    "Eigenvalues of $M$ late in a run, under each preconditioner. Splitting picks from [A; 0.1 I], "
    "and controlled Cholesky keeps an early factor.",
    alt="Splitting only shifts the spectra of shaw and phillips, but pulls that of blur to 1.",
)
lowest = spectra.splitting.map(min).min()
highest = spectra.set_index("problem").splitting.map(max)
near_one = "no" if lowest < 0.999 else "yes" if highest["blur"] < 10 else "partly"

# %% tags=[] language="claim"
# Splitting leaves no eigenvalue below 1, and brings them near 1 if it picks the heavily weighted
# rows.
#
# {{ answer(near_one, expect="yes") }}{{ require(highest["shaw"] > 1e3) }}
# The smallest eigenvalue is {{ lowest | fmt(".2f") }}. Late on blur, where our fitted rule picks
# those rows, the largest is {{ highest["blur"] | fmt(".1f") }}. But the thesis's LU ignores the
# weights, so that condition is not met in general. On shaw, splitting is plain CG, and the largest
# eigenvalue is {{ highest["shaw"] | varies(".0e") }}.

# %% [markdown] tags=[]
# In linear programming, controlled Cholesky starts from a rule, the thesis's (4.2.7). If $M$ has
# $d$ nonzeros a column, the first $\eta$ is $-d$ when $d > 10$, and $d$ otherwise. For a dense $M$
# that leaves only the diagonal. The thesis rejects the rule, but prints no runs. Here are some.

# %% tags=[]
rules = product(method=["MPCFCC"], eta_by_density=[False, True])
etas = run([case | rule for case in first_five(1) for rule in rules])
etas["first η"] = etas.eta_by_density.map({False: "η = 0", True: "rule (4.2.7)"})
cost = tables.across(etas, "first η", ["cg_iterations", "factorisations"])
book.table(cost, "MPCFCC from two first factors")
slower = cost["rule (4.2.7)", "cg_iterations"] / cost["η = 0", "cg_iterations"]

# %% tags=[] language="claim"
# The rule from linear programming for controlled Cholesky's first factor does badly here.
#
# {{ answer(slower.median() > 2, expect="yes") }}
# On {{ slower | length }} problems it takes {{ slower.min() | varies(".0f") }} to
# {{ slower.max() | varies(".0f") }} times as many CG steps as the thesis's own choice of first
# factor.

# %% [markdown] tags=[]
# Here are our two variants, which pick rows by weight, in the simple reading.

# %% tags=[]
hard = {"shaw": 500, "phillips": 504, "blur": 32, "prtomo": 12}
hard = hard if FULL else {"shaw": 250, "phillips": 252, "blur": 16, "prtomo": 8}
hard = [{"problem": p, "size": size, "noise_level": 1e-3} for p, size in hard.items()]
variants = run(under(["MPCFCC", "MPCLU", "weighted", "hybrid"], hard), cases.solve)
cost = tables.across(variants, "method", ["cg_iterations", "gap", "time_s"])
book.table(cost, "Four preconditioners, at noise level 1e-3")

# %% tags=[] language="say"
# {{ require((variants[variants.method.isin(["weighted", "hybrid"])].gap < 1e-6).all()) }}
# Both variants close the gap on every problem, but pay for more factors than MPCLU. A large gap marks a run that lost its dual
# feasibility to inexact solves, often with $x$ already accurate.

# %% [markdown] tags=[]
# ## Beyond the text
#
# ### A dependable default
#
# `ipmlib.tikhonov_l1(A, b)` takes the same predictor-corrector steps, but chooses its linear
# algebra. The few large eigenvalues that make plain CG quick on shaw also mean that $A$ is nearly
# of low rank. So the default first solves within the span of 32 random combinations of its rows,
# and checks the gap against the true $A$. If that fails, it adds the rows that are fitted exactly
# and tries again. Other matrices get a dense or sparse Cholesky factor, unless the
# [first-order steps](#Without-a-factorisation) below promise to be quicker.
# In the table, "primal" means the normal equations above, and "dual" the $m \times m$ system in
# $\Delta y$ that eliminating $\Delta x$ leaves.

# %% tags=[]
direct = runs[runs.time_s.notna() & (runs.problem != "phillips")]  # no shortcut, and the stated τ
largest = direct.sort_values("n").drop_duplicates("problem", keep="last")[tables.PROBLEM]
defaults = run(under(["auto"], largest.to_dict("records")), cases.solve)
book.table(
    tables.beside_the_quickest(defaults, direct.merge(largest)),
    "The default, and the soonest published method, on the largest cases that took no shortcut",
    formats={"fun": ".5g"},
)

# %% tags=[] language="say"
# {{ require((defaults.gap <= 1e-8).all()) }}It certifies each of them to a gap of $10^{-8}$.

# %% [markdown] tags=[]
# The dual problem is a quadratic over the box $|y_i| \le 1$, which general solvers accept. Here are
# CVXOPT's interior-point method and scipy's L-BFGS-B (2000 iterations), judged by the same gap.
# `make bench` adds PIQP and Clarabel.

# %% tags=[]
size, solvers = book.pick(quick=200, standard=1000), ["ipmlib", "CVXOPT", "L-BFGS-B"]
grid = product(problem=["shaw", "phillips"], size=[size], noise_level=[1e-3], solver=solvers)
peers = tables.across(book.run(cases.peer, grid), "solver", ["time_s", "gap"])
book.table(peers, "The default beside general solvers")

# %% [markdown] tags=[]
# ### Without a factorisation
#
# On a large image no factor fits, and Figure 4 shows what CG costs once the weights spread. The
# default then leaves Newton's method. Since $\|r\|_1$ is the largest $y^T r$ over $|y_i| \le 1$, the
# minimiser and its multipliers form a saddle point of $\frac{\tau}{2} \|x\|_2^2 + y^T (b - Ax)$. The
# **primal-dual hybrid gradient** method steps down in $x$, and then up in $y$:
#
# $$x^+ = \frac{x + h_x A^T y}{1 + \tau h_x}, \qquad
# y^+ = \operatorname{clip}\bigl(y + h_y\,(b - A(2x^+ - x)),\, -1,\, 1\bigr).$$
#
# That takes one product with $A$ and one with $A^T$, and the same two give the gap. For $A \ge 0$,
# safe step lengths are $h_x = 1 / (\omega \cdot \text{column sums})$ and
# $h_y = \omega / \text{row sums}$, with any $\omega > 0$. Three devices make the method quick.
#
# 1. **Anchoring.** The $k$-th step of a round goes twice as far, to $2x^+ - x$, and is then
#    averaged with the round's first point, which gets the share $1/(k+1)$. The same holds for $y$.
# 2. **Restarts.** A round takes a quarter as many steps as all those before it. The next one moves
#    $\omega$ towards the ratio of the distances that $y$ and $x$ travelled.
# 3. **A finish by CG.** From a gap of $10^{-4}$, it is nearly settled which $y_i$ are $\pm 1$. CG
#    then raises the lower bound over the others, for as long as that keeps halving the gap.

# %% tags=[]
book.source("ipmlib.tikhonov.default.FirstOrder._hybrid_gradient")


# %% [markdown] tags=[]
# **Try it.** Any object with `shape`, `matvec` and `rmatvec` will do for $A$. This one blurs by FFT,
# and a tenth of the pixels are then spoiled. Lower `tol` or $\tau$, and watch the products grow.

# %% tags=["play"]
class Blur:
    shape, products = (64 * 64, 64 * 64), 0
    damping = np.exp(-30 * np.add.outer(np.fft.fftfreq(64) ** 2, np.fft.fftfreq(64) ** 2))

    def matvec(self, x: np.ndarray) -> np.ndarray:
        self.products += 1
        return np.fft.ifft2(self.damping * np.fft.fft2(x.reshape(64, 64))).real.ravel()

    rmatvec = matvec  # this blur is symmetric


blur, sharp, generator = Blur(), ipmlib.inverse_problem("blur", 64)[2], np.random.default_rng(0)
b = blur.matvec(sharp) + 0.01 * generator.standard_normal(sharp.size)
b += 4 * (generator.random(sharp.size) < 0.1)
result = ipmlib.tikhonov_l1(blur, b, tau=0.02, tol=1e-3, bounds=(0, None))
pictures = {"original": sharp, "data": b, f"after {blur.products} products": result.x}
book.show(figures.images(pictures), "Your restoration", alt="Sharp, spoiled and restored pictures")

# %% [markdown] tags=[]
# ### Bounds on x
#
# Pixels and amplitudes cannot be negative, and `bounds=(0, None)` says so. The first-order step then
# clips $x^+$, and the interior-point method gains a term on the diagonal of its normal equations.
# With $c$ for $A^T y / \tau$ clipped to the bounds, the lower bound on the optimum becomes
# $b^T y + \frac{\tau}{2} \|c\|_2^2 - c^T A^T y$. Here a decay curve is taken apart into
# exponentials, whose true amplitudes form two peaks.

# %% tags=[]
times, lives = np.linspace(0, 10, 120), np.geomspace(0.05, 10, 60)
decays = np.exp(-np.divide.outer(times, lives))
peaks = sum(np.exp(-(np.log(lives / peak) ** 2) / 0.1) for peak in (0.4, 3))
signal = decays @ peaks + 0.01 * np.random.default_rng(0).standard_normal(times.size)
free, bounded = (ipmlib.tikhonov_l1(decays, signal, 0.01, bounds=box) for box in (None, (0, None)))
drawing, axis = panels()
axis.semilogx(lives, peaks, "k--", label="exact")
axis.plot(lives, free.x, label="no bounds")
axis.plot(lives, bounded.x, label="x ≥ 0")
axis.set(xlabel="lifetime", ylabel="amplitude")
axis.legend()
book.show(drawing, "A decay inverted", alt="Without bounds, the amplitudes dip below zero.")

# %% tags=[] language="say"
# {{ require(free.success, bounded.success) }}
# Without bounds, {{ (free.x < 0).sum() }} of the {{ lives.size }} amplitudes are negative, and the
# error is {{ cases.relative(free.x, peaks) | fmt(".2f") }}. With them it is
# {{ cases.relative(bounded.x, peaks) | fmt(".2f") }}. Both solutions are certified.

# %% [markdown] tags=[]
# ### When the L1 misfit is worth having
#
# The thesis takes the 1-norm as a stand-in for least squares, but it has a merit of its own: it
# ignores wild data. In the following, an **outlier** adds between half and all of $\max |b_i|$,
# with either sign, to 5% of the entries. Least squares is given the $\alpha$ that minimises its
# true error, while the 1-norm has to choose its own $\tau$.

# %% tags=[]
spoil = {"noise_level": 1e-2, "outliers": 0.05}
spoiled = [("gravity", 200), ("prtomo", book.pick(quick=12, standard=32))]
spoiled = [{"problem": p, "size": size} | spoil for p, size in spoiled]
spoiled = book.run(cases.restore, spoiled, varies=["L1"])
book.show(
    figures.outliers(spoiled.iloc[0]),
    "Gravity with outliers",
    alt="The L1 solution follows the exact curve, and the least-squares one does not.",
)

# %% tags=[]
scan = spoiled.iloc[1]
misses = {name: cases.relative(np.array(scan[name]), scan.truth) for name in ("L2", "L1")}
book.show(
    figures.restored(scan),
    "The same contest on tomography",
    alt="A head phantom from data with outliers: grainy by least squares, and sharp by L1.",
    cover=True,
)

# %% tags=[] language="say"
# On tomography the errors are {{ misses["L2"] | varies(".2g") }} for least squares and
# {{ misses["L1"] | varies(".2g") }} for the 1-norm. Is that luck? We try all six dense problems at
# $n = 256$, with and without outliers, and give each misfit its best parameter.

# %% tags=[]
seeds = range(1000, 1000 + book.pick(quick=1, standard=2))
grid = product(problem=DENSE, noise_level=[1e-3, 1e-2], outliers=[0.0, 0.05], seed=seeds)
trials = book.run(cases.choose_tau, grid)
gain = (trials["best L1"] / trials["best L2"]).groupby(trials.outliers).median()
book.show(
    figures.misfit_ratios(trials),
    f"The two misfits: {len(trials)} trials at noise levels 1e-3 and 1e-2",
    alt="Under Gaussian noise the ratios scatter around 1. With outliers most fall well below it.",
)

# %% tags=[] language="say"
# Under Gaussian noise the 1-norm's error is a median {{ gain[0.0] | varies(".2f") }} times that of
# least squares. With outliers it is {{ gain[0.05] | varies(".2f") }} times.

# %% [markdown] tags=[]
# ### Choosing the penalty
#
# The thesis leaves a rule for $\tau$ as future work. `tau="auto"` uses **quasi-optimality**: it
# walks down the path of minimisers $x(\tau)$, and picks the decade across which $x$ changes least,
# relative to its norm. Given `noise_norm`, it uses the **discrepancy principle** instead: the
# largest $\tau$ with $\|b - Ax\|_1 \le \|\text{noise}\|_1$. For comparison, the L-curve's rule
# takes the sharpest bend of $\|x\|_2$ against $\|b - Ax\|_1$. We score each rule against the least
# error of any $\tau$ from $10^{-7}$ to $10^3$, on the trials above.

# %% tags=[]
rules = ["quasi-optimality", "discrepancy", "discrepancy, 5% high", "L-curve", "τ = 5e-3"]
book.table(
    tables.success_rates(trials, rules),
    "How often each rule comes within twice the least error, and its worst ratio",
    formats={"within 2×": ".0%", "worst": ".1f"},
    volatile=["within 2×", "worst"],
)
good = trials[rules].le(2 * trials["best L1"], axis=0)
fixed, automatic = good["τ = 5e-3"].mean(), good["quasi-optimality"].mean()


# %% tags=[] language="claim"
# One fixed penalty, τ = 0.005, suits a variety of problems.
#
# {{ answer("yes" if fixed >= 0.85 else "partly" if fixed >= 0.4 else "no", expect="partly") }}
# Its error is within twice the best in {{ fixed | varies(".0%") }} of {{ trials | length }} trials,
# against {{ automatic | varies(".0%") }} for our automatic rule. Nor did the thesis keep to it on
# its largest problems.{{ require(automatic >= 0.75) }}

# %% [markdown] tags=[]
# ## A variant of your own
#
# The thesis studies the preconditioner, and its loop takes any as an argument. Yours is called once
# an iteration, with that iteration's `system`. It returns a positive definite function that applies
# roughly $M^{-1}$ to a vector, or `None` for plain CG.
#
# | Input | Meaning |
# |---|---|
# | `system.A`, `.theta`, `.tau` | $A$, the diagonal of $\Theta$, and $\tau$ |
# | `system.multiply(v)`, `.matrix()` | $Mv$; and $M$, or only its lower triangle if it is dense |
# | `system.gamma`, `.first_gamma` | $\gamma$ now, and at the start |
# | `system.slow` | Whether a solve of the last iteration took over $n/4$ steps |
# | `system.previous` | What you returned last, so that you can keep a factor |
#
# Splitting picks its rows once, and ignores the weights. But late in a run, a few rows carry nearly
# all the weight. This one keeps the 30 heaviest rows $B$ of $\Theta^{1/2} A$ at each iteration, and
# inverts $B^T B + \tau I$ as $(I - V \operatorname{diag}(s^2 / (s^2 + \tau)) V^T) / \tau$, where
# $B = U \operatorname{diag}(s) V^T$. `book.variant` runs it on three sizes of three problems, where
# MPCLU is nearly plain CG. There is no early stop, so that no step wins by giving up.

# %% tags=["play"]
def heaviest_rows(system: cases.published.Equations) -> object:
    rows = np.argsort(system.theta)[-30:]
    B = np.sqrt(system.theta[rows])[:, None] * system.A[rows]
    _, values, vectors = np.linalg.svd(B, full_matrices=False)
    shrink = values**2 / (values**2 + system.tau)
    return lambda r: (r - (shrink * (vectors @ r)) @ vectors) / system.tau


small_rows = under(["MPCLU"], first_five(3, ["hilbert", "baart", "shaw"]))
SMALL_ROWS = Experiment(
    cases.varied,
    [row | {"stop_on_rise": False} for row in small_rows],
    argument="preconditioner",
    keys=["problem", "n"],
    measure="cg_iterations",
    printed=pd.concat(book.published(f"table_{number}") for number in (4, 8, 17)),
    solved="converged",
)
mine = book.variant("heaviest rows", heaviest_rows, SMALL_ROWS)

# %% [markdown] tags=[]
# CG steps are not the whole cost: this step also pays for a small SVD at each iteration. The
# published ones are `splitting` and `controlled_cholesky` in `cases.published`, and
# `ipmlib.tikhonov_l1(A, b, method="MPCLU", preconditioner=heaviest_rows)` runs it on any dense $A$.
#
# To keep a step in a file, save the function as `my_steps.py` beside this notebook, under
# `import numpy as np` and `from ipmlib.studies.tikhonov import cases`. Its runs are then stored
# until you edit that file:
#
# ```python
# import my_steps
#
# book.variant("heaviest rows", my_steps.heaviest_rows, SMALL_ROWS)
# ```

# %% [markdown] tags=["own"]
# ## Your own problem
#
# Give $A$ and $b$ as npz, npy, mat, Matrix Market or CSV files, or a picture to blur and restore:
#
#     ipmlib reports 05 -p own_matrix A.mtx -p own_rhs b.csv
#     ipmlib reports 05 -p own_matrix both.npz -p own_tau 0.01
#     ipmlib reports 05 -p own_matrix A.csv -p own_rhs b.csv -p own_options '{"decimal": ","}'
#     ipmlib reports 05 -p own_image photo.png -p own_blur 1.0 -p own_noise_level 0.01
#
# `own_options` holds the table reader's options as JSON: `delimiter`, `decimal`, `header`, `skip`,
# `sheet` and `encoding`. They apply to both files, unless `own_rhs_options` gives others for $b$.
# Without files, this section solves two small examples: a smeared spectrum with outliers, and a
# picture. The default runs to the end. Every other method runs in the simple reading, and gets
# `own_seconds` and half a gigabyte.

# %% tags=["own"]
matrix, rhs, image = own.files_or_examples(own_matrix, own_rhs, own_image)
if matrix or rhs:
    problem = own.from_arrays(matrix, rhs, own_names, own_options, own_rhs_options)
    own.report(book, "solution", problem, own_tau, own_seconds, own_noise_norm)

# %% tags=["own"]
matrix, rhs, image = own.files_or_examples(own_matrix, own_rhs, own_image)
if image:
    problem = own.from_image(image, own_side, own_blur, own_noise_level, own_outliers)
    own.report(book, "restored_image", problem, own_tau, own_seconds, own_noise_norm)

# %% [markdown] tags=[]
# ## Exercises
#
# **1. What slows primal-dual on shaw?** Table 15 prints 56 iterations at $n = 250$. The simple
# reading takes far fewer. `cases.varied` accepts `printed_sigma=False` and
# `least_squares_start=False`, each of which undoes one ingredient. Which one matters?

# %% tags=[]

# %% tags=["solution"]
# Solution
on_shaw = {"problem": "shaw", "size": 250, "noise_level": 1e-4, "method": "MPILU"}
switches = product(printed_sigma=[False, True], least_squares_start=[False, True])
undone = book.run(cases.varied, [on_shaw | switch for switch in switches])
book.table(undone[["printed_sigma", "least_squares_start", "iterations"]], "MPILU on shaw")

# %% tags=["solution"] language="say"
# {{ require(undone.iterations.idxmin() == 0, undone.iterations.idxmax() == 3) }}
# Each one slows it, and the two together slow it most. While $\gamma$ is large, the printed
# $\sigma = (2m)^{-\gamma}$ is all but zero, so nothing steers the products away from the boundary.
# The least-squares start puts some of them near it from the outset.

# %% [markdown] tags=[]
# **2. When is a noise-free image recovered exactly?** Let $A$ be square and invertible, and let
# $b = A \bar x$. Use the optimality conditions to find the largest $\tau$ at which $\bar x$ is the
# minimiser. Check it on blur, just below and just above that value.

# %% tags=[]

# %% tags=["solution"]
# Solution
A, b, truth = ipmlib.inverse_problem("blur", 16)
limit = 1 / np.abs(np.linalg.solve(A.T.toarray(), truth)).max()
below, above = (cases.relative(ipmlib.tikhonov_l1(A, b, c * limit).x, truth) for c in (0.9, 1.1))

# %% tags=["solution"] language="say"
# {{ require(below < 1e-5, above > 1e-3) }}
# At $\bar x$ every residual is zero, so it is optimal if some $y$ with $|y_i| \le 1$ satisfies
# $\tau \bar x = A^T y$. That holds up to $\tau = 1 / \|A^{-T} \bar x\|_\infty$, here
# {{ limit | fmt(".3f") }}. The error is {{ below | varies(".0e") }} at 0.9 times that value, and
# {{ above | fmt(".3f") }} at 1.1 times it. Least squares, in contrast, is biased at every
# $\alpha > 0$.

# %% [markdown] tags=[]
# **3. Does τ depend on the units?** Multiply $b$ by 1000, as if metres became millimetres. Which
# $\tau$ gives the same solution, in the new units?

# %% tags=[]

# %% tags=["solution"]
# Solution
A, b, _ = ipmlib.inverse_problem("shaw", 64, noise_level=1e-3)
in_metres = ipmlib.tikhonov_l1(A, b, tau=5e-3).x
in_millimetres = ipmlib.tikhonov_l1(A, 1000 * b, tau=5e-6).x

# %% tags=["solution"] language="say"
# {{ require(cases.relative(in_millimetres, 1000 * in_metres) < 1e-3) }}
# The misfit grows by 1000 and $\|x\|_2^2$ by a million, so $\tau$ must be divided by 1000. The two
# runs then agree. No fixed $\tau$ can therefore suit all data.

# %% [markdown] tags=[]
# ## Errata and departures
#
# **Misprints that we correct.** Some may be faults of our copy of the text. The numbers and the
# symbols in this table are the thesis's.
#
# | Where | Correction | Why |
# |---|---|---|
# | Algorithms 2 and 3, (3.3.25), the rule for $\sigma$ | $2m$ for $2n$ | There are $2m$ complementary pairs |
# | Algorithms 2 and 3 | The step is at most 1 | A longer one overshoots the linear equations |
# | (3.3.22) | $\Vert A^T y - \tau x \Vert$, and a gap test $\lvert P-D \rvert / (1 + \lvert P \rvert + \lvert D \rvert)$ | Without $\tau$ the test cannot pass; our copy has lost the bars of the gap test |
# | (4.2.2) | $\tau I$ for $I$ | As in (3.4.13) |
# | (3.3.28), (3.4.24) | $\Delta v \Delta w$ for $\Delta z \Delta w$, and $\ddot q$ for $\dot q$ | As in (3.3.29) and (3.4.25) |
# | Proposition 1, Corollary 3 | The spectra agree only apart from the eigenvalue $\tau$, so the condition numbers may differ | The two matrices differ in order when $m \ne n$ |
# | End of Section 4.1 | $\kappa \le 1 + \Vert \Theta^{1/2} A \Vert_F^2 / \tau$ | The printed bound assumes $\tau \ge 1$; at the $\tau$ used it is about 200 times too small |
# | Algorithm 4, and after (4.2.1) | $p_k = r_{k-1} + \beta_k p_{k-1}$, and a rate of $1 - 2/\sqrt\kappa$ | $r_k$ is not yet known, and the root is missing |
# | Section 4.2.3 | $\tilde L^{-1}$ for $\tilde L$ on the left of the preconditioned matrix | As on the right side of that equation |
# | Section 5.2 | The kernel is $e^{s \cos t}$, and the right side $2 \sinh(s)/s$ | Otherwise $\sin t$ is no solution |
# | Section 5.1 | The residual uses the noise-free $b$ | Shown above |
# | Section 6.2 | Figure 4 and the four runs of Table 30 without an SVD appear to have $\tau = 10$ | [Shown above](#The-penalty-of-the-large-runs) |
#
# Suspected misprints in the tables are listed under each, and are compared as printed.
#
# **Choices where the text is silent.**
#
# - The start and the CG tolerance are those of the two readings, and a step goes 0.995 of the way
#   to the boundary. The errors on blur, which has no noise, would identify the start exactly, but
#   none of over 1,000 starts and step rules gave their digits.
# - The limits of $n$ CG steps and 100 iterations are inferred from the tables. A solve also ends if
#   rounding makes the matrix look indefinite, and a run if its factorisation or step breaks down.
# - The thesis asks only for an LU factorisation of $[A; I]$. We pivot partially, and only once.
# - The scaling to a unit diagonal and the least pivot of $10^{-14}$ are ours. We read $n/4$ as the
#   cap on $\eta$, and not on the number of rebuilds.
# - The test problems use their packages' defaults, and the noise is Gaussian, and baart takes
#   Park's level. All four methods get the same draw, so that they can be compared.
#
# **Departures.**
#
# - The text has neither the simple reading's exponent $1/2$ in $\sigma$, nor the recovered one's
#   early stop and factor 0.1. Nor has it the stop on the gap, which we added after seeing results:
#   without it, a run on tomography can pass the optimum and lose its certificate.
# - On the large tomography a dense LU of $[A; I]$ is out of reach, so splitting takes the rows of
#   $I$; that changes the method for odftomo and prtomo. Wherever the LU is known to pick $I$, we
#   skip it, which saves MPILU and MPCLU work.
# - The thesis ran in MATLAB, and lists sparse storage for controlled Cholesky as future work. Ours
#   is compiled, is sparse on blur, and calls LAPACK when no entry is dropped. Our LU is dense. So
#   the order of the four methods' times need not be the thesis's.
# - The L-curve's corner is the greatest curvature over 200 values of $\alpha$, or an end of that
#   grid where the curve has none (the ending "no corner"). The thesis calls Hansen's `l_curve`. In
#   Figure 1 the corner is where the residual meets rounding error.
# - The stopping test (3.3.22) is absolute for small objectives. The tables call a run that passes
#   it converged, but `tikhonov_l1` reports success only if the gap is also within $10^{-8}$.
#
# ## References
#
# These are as the thesis lists them.
#
# - F. F. Campos, *Analysis of conjugate gradient-type methods for solving linear equations*.
#   Doctoral thesis, University of Oxford, 1995. The source of controlled Cholesky.
# - S. Gazzola, P. C. Hansen and J. G. Nagy, IR Tools: a MATLAB package of iterative regularization
#   methods and large-scale test problems. *Numerical Algorithms* 81, 773–811, 2019.
# - P. C. Hansen, Regularization Tools version 4.0 for Matlab 7.3. *Numerical Algorithms* 46,
#   189–194, 2007. The source of most of the test problems.
# - S. Mehrotra, On the implementation of a primal-dual interior point method. *SIAM Journal on
#   Optimization* 2(4), 575–601, 1992. The source of predictor-corrector.
# - A. R. L. Oliveira and D. Sorensen, A new class of preconditioners for large-scale linear systems
#   from interior point methods for linear programming. *Linear Algebra and its Applications* 394,
#   1–24, 2005. The source of splitting.
# - Y. Park, *Parameter selection rules for ill-posed problems*. Doctoral thesis, Kent State
#   University, 2019.
#
# The default's first-order steps come from two other works.
#
# - A. Chambolle and T. Pock, A first-order primal-dual algorithm for convex problems with
#   applications to imaging. *Journal of Mathematical Imaging and Vision* 40, 120–145, 2011.
# - H. Lu and J. Yang, Restarted Halpern PDHG for linear programming. arXiv:2407.16144, 2024.

# %% tags=[]
book.finish()
