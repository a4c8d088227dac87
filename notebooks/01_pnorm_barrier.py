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
# # Barrier methods for regression in the p-norm
#
# A curve can be fitted to data by minimising the sum of the $p$-th powers of its errors. With
# $p = 2$ that is least squares, which has a formula but is thrown off by outliers. With $p = 1$
# outliers do little harm. A $p$ in between is a compromise, and needs an iterative method. Is an
# interior-point method the cheapest one?

# %% [markdown] tags=["summary"]
# We reproduce nearly all the barrier methods' iteration counts, after fitting details that the article
# leaves out. But their short runs stop with errors up to 6% above the least, and we could not rebuild the
# rival method that they are said to beat.

# %% [markdown] tags=["citation"]
# An article in Portuguese on logarithmic-barrier methods for $L_p$ regression. Our copy has no
# title, authors or date. We infer that it is Oliveira and Cantane (2004), to whom the paper of
# notebook 02 credits these methods.

# %% [markdown] tags=[]
# The article proposes a logarithmic-barrier method and a predictor-corrector version, and finds both
# faster and more robust than GNCS, a Newton method of Li. It has two small tests, and a
# large one: forty years of the US prime interest rate, under a looser and a tighter stopping tolerance.
#
# We rebuilt GNCS from the article's summary of it, and ours takes fewer iterations than the authors'
# did. It is a different program, so it cannot refute what they saw of theirs. Where only our GNCS
# speaks against a claim, we call the claim *untested* and report what we saw.

# %% tags=["setup"]
import numpy as np
import pandas as pd

from ipmlib import pnorm_polyfit
from ipmlib.studies.pnorm import cases, figures, own, tables
from ipmlib.workbook import (
    Cause,
    Claim,
    Column,
    Experiment,
    Workbook,
    as_ratio,
    digits,
    exact,
    product,
    within,
)

# %% tags=["parameters"]
scale: str = "quick"  # quick, standard or paper
own_file: str = ""  # a table of your own; empty for the example
own_x: str = ""  # the column of abscissae, by name or position
own_y: str = ""  # the column to fit
own_degree: int = 2
own_p: float = 1.2
own_options: str = ""  # options of read_series, as JSON

# %% tags=["setup"]
book = Workbook("01_pnorm_barrier", scale, columns=tables.COLUMNS, names=tables.NAMES_2004)
BARRIERS = ["barrier", "barrier_predictor_corrector"]
EXP = cases.regression_problem("exp")  # t and b of the small case

# %% tags=["nbval-ignore-output"]
book.findings()

# %% [markdown] tags=[]
# ## The problem
#
# We have $m$ points $(t_i, b_i)$ and want a polynomial with $n$ coefficients $x$. Row $i$ of the
# $m \times n$ matrix $A$ is $(1, t_i, t_i^2, \dots)$, so the *residual* of the fit is $r = b - Ax$.
# The task is to minimise the *objective*
#
# $$\phi = \sum_{i=1}^m |r_i|^p .$$
#
# For $p = \infty$ the objective is the largest $|r_i|$ instead.
# Throughout, products, quotients and powers of vectors are taken entry by entry, a number added to a
# vector is added to every entry, and $\lVert\cdot\rVert$ is the Euclidean norm.

# %% tags=[]
book.show(
    figures.fits("outliers", 1, [1, 1.5, 2, np.inf]),
    "Lines through data with four outliers. The larger $p$ is, the more a far point costs.",
    alt="Four fitted lines: p = 1 follows most points, and larger p leans to the outliers",
)

# %% [markdown] tags=[]
# ## The barrier method
#
# For $p < 2$ the objective has no second derivative where a residual is zero, which upsets Newton's
# method. So write $r = u - v$ with $u, v \ge 0$. At the optimum one of each pair is zero, and
# $|r| = u + v$. A logarithmic barrier, with a weight $\mu > 0$ that we lower as we go, keeps both
# parts positive:
#
# $$\min\ \sum_i (u_i+v_i)^p - \mu \sum_i \ln (u_i v_i) \quad\text{subject to}\quad Ax + u - v = b .$$
#
# Let $g = p(u+v)^{p-1}$ and $G = p(p-1)(u+v)^{p-2}$ be the first and second derivatives of
# $(u+v)^p$, and $y$ the constraints' multipliers. A minimiser satisfies
#
# $$A^Ty = 0, \qquad Ax+u-v = b, \qquad u(g+y) = \mu, \qquad v(g-y) = \mu .$$
#
# **The direction.** Linearising these four conditions gives Newton's system. In its matrix, a
# vector stands for the diagonal matrix that holds it. The right sides $\rho_1, \dots, \rho_4$ are `r1`
# to `r4` in the code.
#
# $$\begin{bmatrix} 0 & A^T & 0 & 0\\ A & 0 & I & -I\\ 0 & u & g+y+uG & uG\\ 0 & -v & vG & g-y+vG \end{bmatrix}
# \begin{bmatrix} dx\\ dy\\ du\\ dv \end{bmatrix} =
# \begin{bmatrix} \rho_1\\ \rho_2\\ \rho_3\\ \rho_4 \end{bmatrix} =
# \begin{bmatrix} -A^Ty\\ b-Ax-u+v\\ \mu-u(g+y)\\ \mu-v(g-y) \end{bmatrix} \tag{3.2}$$
#
# It has $n + 3m$ unknowns, but its blocks are diagonal, so $du$, $dv$ and $dy$ can be eliminated in
# turn. With the vectors
#
# $$\begin{aligned}
# D_u &= g+y+uG, & K &= 1+uG/D_u, & S &= g-y+vG-uvG^2/D_u,\\
# D &= (u/D_u+vK^2/S)^{-1}, & E &= \rho_4-vG\rho_3/D_u, & h &= \rho_2-\rho_3/D_u+KE/S,
# \end{aligned}$$
#
# only an $n \times n$ system is left. Nothing keeps the weights $D$ positive, so we
# solve it by LU, and not by Cholesky's method as the article does.
#
# $$\begin{aligned}
# (A^TDA)\,dx &= \rho_1+A^TDh, & dy &= D(A\,dx-h),\\
# dv &= (E+vK\,dy)/S, & du &= (\rho_3-u\,dy-uG\,dv)/D_u .
# \end{aligned}$$
#
# **The iteration.**
#
# 1. Start from the least-squares $x$ and its residual $r$, with $u = |r| + r/2$, $v = |r| - r/2$ and
#    $y = 0.975\,r/\max_i |r_i|$. Choose a first $\mu$.
# 2. Solve (3.2). The **predictor-corrector** does so twice with one matrix: first with $\mu = 0$,
#    and then with the true $\mu$ and with the first solution's $du\,dv$ subtracted from both $\rho_3$
#    and $\rho_4$.
# 3. Let $\alpha_{\max}$ be the step at which an entry of $u$ or $v$ would reach zero. Move $x$, $y$,
#    $u$ and $v$ by $\alpha = \min(1, \tau\alpha_{\max})$ times their directions, with $\tau = 0.9995$.
# 4. Divide $\mu$ by a constant $\beta$. At the new point, and with the new $\mu$, measure
#
#    $$N = \frac{\lVert (\rho_1,\rho_2,\rho_3,\rho_4) \rVert}{2m\,(1+\lVert x\rVert+\lVert u\rVert+\lVert v\rVert+\lVert y\rVert)} .$$
#
# 5. Stop if $N \le \epsilon$, or if $N$ differs by less than $\epsilon_1$ from its last value, which
#    in the first iteration is that at the start. Otherwise go to step 2.
#
# The article leaves the start's $u+v$ open, and writes the conditions inside $N$ in two forms. We
# **fitted** both choices to its tables.
#
# This is the loop that ipmlib runs. It takes step 2 as an argument, such as the predictor-corrector.

# %% tags=[]
book.source("ipmlib.regression.barrier.barrier_iterates")
book.source("ipmlib.regression.barrier.predictor_corrector")

# %% [markdown] tags=[]
# ### A case small enough to see
#
# We fit a line to $b = e^t$ at $t = 0.1, 0.2, \dots, 1$, with $p = 1.3$, a first $\mu = 10^{-3}$,
# $\beta = 10$ and the stopping rule off. The objective is always evaluated at $b - Ax$, and not at $u + v$. No line search protects it, so it can rise.

# %% tags=[]
tables.first_steps(book, *EXP, p=1.3, methods=BARRIERS, options={"mu": 1e-3, "beta": 10})

# %% [markdown] tags=[]
# A line has two coefficients, so we can watch the iterates in a plane. **Try it:** change $p$,
# $\beta$ or the tolerances, and see where the stopping rule ends the run.

# %% tags=["play"]
options = {"mu": 1e-3, "beta": 10, "eps": 1e-5, "eps1": 1e-3}
figure = figures.at_work(*EXP, p=1.3, methods=BARRIERS, options=options)
book.show(figure, "The barrier methods at work.", alt="Iterates over the objective's contours")

# %% [markdown] tags=[]
# ## The rival: GNCS
#
# GNCS is a *globalised Newton method that uses complementary slackness*. It keeps every residual
# away from zero, so that $\phi$ has the gradient $\phi' = p|r|^{p-1}\operatorname{sign} r$. The
# optimum has $A^T\phi' = 0$. GNCS gives $\phi'$ a stand-in $\lambda$, and applies Newton's method to
#
# $$A^T\lambda = 0, \qquad r\,(\phi'-\lambda) = 0 .$$
#
# It starts from least squares, whose objective is $\phi_0$, with $\lambda = 0.975\,r/\max_i|r_i|$.
# The article gives no values for its three constants; we assume $\gamma = 0.99$, $\tau_G = 0.975$
# and $\beta_f = 10^{-4}$.
#
# 1. Measure the distance from optimality, $\eta$, and form weights $w$. The vector $\theta$ blends a
#    safe reweighted least-squares step ($\theta = 1$) with Newton's ($\theta = 0$).
#
#    $$\eta = \max_i \max\left(\frac{|r_i(\phi'_i-\lambda_i)|}{\phi_0},\ |\lambda_i|-|\phi'_i|\right),
#    \qquad \theta = \frac{\eta}{\gamma|\phi'|+\eta}, \qquad w = \frac{|p\phi'-(1-\theta)\lambda|}{|r|} .$$
#
# 2. Solve $(A^T \operatorname{diag}(w)\,A)\,dx = A^T\phi'$. The residual's direction is $dr = -A\,dx$.
#    Set $\lambda = w\,dr+\phi'$.
# 3. Choose a step $\alpha$ by the line search below, and move $x$ by $\alpha\,dx$.
# 4. Stop if the new $\eta$ is below $\epsilon$, or if $\phi$ changed by less than $\epsilon$ times its
#    new value. Otherwise go to step 1.
#
# **The line search.** A *breakpoint* is a step $-r_i/dr_i > 0$, at which a residual changes sign. A
# step is *acceptable* if $\phi(r+\alpha\,dr) \le \phi(r) + \beta_f\,\alpha\,dr^T\phi'$. A quadratic model
# suggests the step $\check\alpha = -dr^T\phi' / \sum_i p|r_i|^{p-2}\,dr_i^2$.
#
# - Find the first breakpoint between $\check\alpha$ and $10^6$ at which the slope of $\phi$ along $dr$
#   is not negative. If there is one and it is acceptable, stop just short of it: go the share
#   $\max(\tau_G,\ 1-\eta/(\gamma+\eta))$ of the way to it from the breakpoint before, or from zero.
# - Otherwise take $\alpha = 1$ if that is acceptable, and $\check\alpha$ if not. Should this land
#   exactly on a breakpoint, stop short in the same way.

# %% tags=[]
book.source("ipmlib.regression.published.gncs_iterates")
tables.first_steps(book, *EXP, p=1.3, methods=["gncs"], options={})

# %% [markdown] tags=[]
# **Try it.** Near $p = 1$ the objective has a crease wherever a residual is zero, and the line search
# stops beside one. In ipmlib `eps` bounds $\eta$, and `eps1` the change in $\phi$.

# %% tags=["play"]
options = {"gamma": 0.99, "tau": 0.975, "eps": 1e-5, "eps1": 1e-5}
figure = figures.at_work(*EXP, p=1.05, methods=["gncs"], options=options)
book.show(figure, "GNCS at work.", alt="Iterates over the objective's contours")

# %% [markdown] tags=[]
# ## The published tables
#
# The printed values are model-transcribed from the article. Each *optimum* comes from ipmlib's
# default method, which proves it by a duality gap (see "Beyond the article").
#
# ### Tables 1 and 2: ten points
#
# The first test fits a polynomial to $\sqrt{1+t}$ and to $e^t$. The article states a first
# $\mu = 10^{-3}$, $\epsilon = 10^{-5}$ and $\epsilon_1 = 10^{-3}$; we assume that $\epsilon$ for
# GNCS's own rule too. It gives neither the number of points, the degree nor $\beta$. We **fitted** these:
# a line, at $t = 0.1, \dots, 1$, with $\sqrt{1+t}$ rounded to four decimals, and $\beta = 10$.
#
# We fitted two more details to Table 2: $\tau = 0.99995$, as in the paper of notebook 02, and $\mu = 0$
# inside $N$, as in the article's second form. We compare this *recovered* reading, beside the result
# *as stated*, that is, by steps 1 to 5.

# %% tags=[]
STATED = {"mu": 1e-3, "eps": 1e-5, "eps1": 1e-3, "beta": 10}
RECOVERED = STATED | {"step_fraction": 0.99995, "measure_mu": False}
METHODS = [*BARRIERS, "gncs"]
POWERS = book.published("table_1").p.unique().tolist()


def rounding(row: dict) -> list[str]:
    """What changes with the machine, in a run that ends at the optimum."""
    return ["excess", "first_step", "first_measure"] if row["method"] == "gncs" else []


def fit_lines(problem: str, options: dict, methods: list[str] = METHODS) -> pd.DataFrame:
    fixed = {"problem": problem, "degree": 1, "options": options, "count_flops": True}
    grid = [fixed | case for case in product(p=POWERS, method=methods)]
    return book.run(cases.as_published, grid, varies=rounding).replace(tables.AS_PRINTED_2004)


# %% [markdown] tags=[]
# Iterations must be equal, and objectives must round to the printed digits. The printed *flops*, or
# arithmetic operations, come from Matlab 5's counter. We count one for each $+$, $-$, $\times$,
# $\div$ or power of an entry, $2k$ for an inner product of length $k$, and nothing for comparisons,
# sorting or the $n \times n$ solve. That only models Matlab, so we compare each method's flops as a
# ratio to the barrier method's. It depends on little but the counts of iterations, so a column of such matches is worth one or two.

# %% tags=[]
SEE_GNCS = "For GNCS, see “Why GNCS's counts stay open”."
COUNTS = Cause("The start and N were chosen for these counts.", lambda row: row["method"] != "gncs")
DATA = Cause("The points, the degree and the reading were chosen for these objectives.")
FLOPS = within(relative=0.01, why="printed runs of equal length differ by nearly that")
COMPARED = {
    "iterations": Column(rule=exact(), fitted=COUNTS, tried=SEE_GNCS),
    "flops": Column(rule=as_ratio(FLOPS, "method", "barrier"), tried=SEE_GNCS),
    "objective": Column(rule=digits(), fitted=DATA, tried="We tried other τ, β and roundings."),
} | dict.fromkeys(["iterations_stated", "objective_stated", "excess"], Column())


# %% tags=[]
def small_table(item: str, title: str, problem: str) -> pd.DataFrame:
    runs = tables.with_stated(fit_lines(problem, RECOVERED), fit_lines(problem, STATED))
    return book.compare(item, title, runs, keys=["p", "method"], columns=COMPARED)


root = small_table("table_1", r"A line through $\sqrt{1+t}$.", "sqrt_rounded")

# %% tags=[]
exponential = small_table("table_2", "A line through $e^t$.", "exp")

# %% [markdown] tags=[]
# Did these runs *solve* the problem? We can measure how far above the optimum each one stopped.

# %% tags=[]
book.show(
    figures.printed_excess(tables.named(exponential, tables.NAMES_2004), "objective", "rerun"),
    "Table 2's objectives, measured from the optimum. Marks are printed values; lines are ours.",
    alt="The printed barrier results lie several percent above the optimum for p near 1",
    cover=True,
)

# %% tags=[]
small = pd.concat([root, exponential])
barriers, gncs = small.query("method != 'gncs'"), small.query("method == 'gncs'")

# %% tags=[] language="say"
# {{ require(0.055 < barriers.excess.max() < 0.065 and gncs.excess.max() < 1e-4) }}
# {{ require(barriers.iterations_matches.all()) }}
# **The barrier methods did not.** Our {{ barriers | length }} runs have the printed counts, yet
# end up to {{ barriers.excess.max() | fmt(".1%") }} above the optimum, and
# {{ barriers.at_start.sum() }} are still within 0.1% of their least-squares start. Our GNCS always
# ends within 0.01% of the optimum. So the flop columns price a rough answer against an accurate one.
# {{ require((small.flops / small.iterations).between(700, 2000).all()) }}

# %% [markdown] tags=[]
# ### Table 3: the prime rate
#
# The large problem is the US bank prime rate on 10,958 weekdays (Federal Reserve, release H.15), with
# $t$ spread evenly over $[0, 1]$. The article states $\mu = 10^{-2}$, $\epsilon = 10^{-8}$, and
# $\epsilon_1 = 10^{-4}$ or $10^{-6}$. The dates, 30 September 1955 to 30 September 1997, and the zeros
# on days without a quote, are **fitted** to the objectives of notebook 02. To this table's counts we
# fitted the degree, which is that of a *constant*, $\beta = 10$, and the choice of $\tau$ and $N$ as
# stated, in place of the recovered reading.
#
# The article says that GNCS ran under the barrier's stopping rule here, so we give it
#
# $$N = \frac{\lVert (A^T\lambda,\ r\,(\phi'-\lambda)) \rVert}{2m\,(1+\lVert x\rVert+\lVert r\rVert+\lVert \lambda\rVert)} .$$

# %% tags=[]
prime = book.pick(quick="prime_from_changes", standard="prime")
LARGE = {"mu": 1e-2, "eps": 1e-8, "beta": 10}
LOOSE, TIGHT = 1e-4, 1e-6  # the two values of ε₁
P = book.published("table_3").p.unique().tolist()


def fit_rates(degree: int, options: dict, methods: list[str] = METHODS) -> pd.DataFrame:
    fixed = {"problem": prime, "degree": degree, "rule_3_1": True, "count_flops": True}
    both = [options | {"eps1": eps1} for eps1 in (LOOSE, TIGHT)]
    grid = [fixed | case for case in product(options=both, p=P, method=methods)]
    runs = book.run(cases.as_published, grid, varies=rounding).replace(tables.AS_PRINTED_2004)
    return runs.assign(epsilon1=[options["eps1"] for options in runs.options])


# %% tags=[]
constant, sloped = fit_rates(0, LARGE), fit_rates(1, LARGE)
both = pd.concat([constant, sloped]).query("epsilon1 == @LOOSE")
totals = both.groupby(["method", "degree"]).iterations.sum()
slower = totals.drop("gncs").groupby("degree").max()
fewer = Claim(
    "By the looser stopping rule, the barrier methods need fewer iterations than GNCS.",
    (slower < totals.gncs).all() or "untested",  # another GNCS can refute nothing
    f"They take at most {slower[0]} in all, and our GNCS {totals.gncs[0]}. For a line, to which "
    f"nothing was fitted, those totals are {slower[1]} and {totals.gncs[1]}. Our GNCS "
    "is not the authors'.",
)

# %% tags=[]
DEGREE = Cause("The degree, β, τ and N were chosen for these counts.", COUNTS.where)
counted = Column(rule=exact(), fitted=DEGREE, tried=f"We tried other β, τ and N. {SEE_GNCS}")
layout = {"columns": {"iterations": counted, "time_s": Column()}, "across": "method"}
title, keys = "A constant through the prime rate.", ["epsilon1", "p", "method"]
_ = tables.compare(book, "table_3", title, constant, keys, conclusion=fewer, **layout)

# %% [markdown] tags=[]
# Table 3 prints no objectives. What does the barrier method return under the looser tolerance?

# %% tags=[]
loose = constant.query("epsilon1 == @LOOSE and method != 'gncs' and p < 2")
converged = loose.excess < 1e-4
SHOWN = ["p", "iterations", "first_step", "first_measure", "least_squares", "objective", "optimum"]
returned = loose.query("method == 'barrier'")[SHOWN]
book.table(returned, "Stops under the looser ε₁.", name="early_stops", formats=tables.in_full(5))

# %% tags=[] language="say"
# {{ require(not converged.all() and loose.first_measure.max() < 10 * LOOSE) }}
# **The rule stops it early.** $N$ is divided by $2m$, and by norms that grow with $m$. After one step
# it is at most {{ loose.first_measure.max() | fmt(".5f") }}, so a change below
# {{ LOOSE }} says little. The more data there are, the looser the test becomes.

# %% [markdown] tags=[]
# ### How good are the fitted readings?
#
# No row below is a blind test: even “as stated” has the fitted points, degree, start and $\beta$.

# %% tags=[]
READINGS = {"as stated": {}, "recovered": {"step_fraction": 0.99995, "measure_mu": False}}
READINGS["as stated, but β = 1"] = {"beta": 1}
trials = {}
for name, change in READINGS.items():
    trials[name, "table_1"] = fit_lines("sqrt_rounded", STATED | change, BARRIERS)
    trials[name, "table_2"] = fit_lines("exp", STATED | change, BARRIERS)
    trials[name, "table_3"] = fit_rates(0, LARGE | change, BARRIERS)
trials["as stated, but a line", "table_3"] = sloped.query("method != 'gncs'")
score = tables.scores(book, trials, "Printed values of the barrier methods that are matched.")


# %% tags=[] language="say"
# {{ require(score["recovered", "table_2"] == 1 > score["as stated", "table_2"]) }}
# {{ require(score["recovered", "table_1"] == score["as stated", "table_1"]) }}
# The recovered reading gives all these values of Table 2, to which it was fitted. Table 1's runs take one
# step, and cannot tell the readings apart.
# {{ require(score["as stated, but β = 1", "table_2"] > score["as stated", "table_2"]) }}
# Never lowering $\mu$ also improves on the stated reading in Table 2, but the article rules that out.
# {% if ("recovered", "table_3") in score %}{{ require(score["recovered", "table_3"] < score["as stated", "table_3"]) }}
# Table 3, which the authors ran on another machine, agrees better with the method as stated.
# So nothing outside Table 2 supports the recovered reading.{% endif %}

# %% [markdown] tags=[]
# ### Why GNCS's counts stay open
#
# Our GNCS reaches the printed objectives sooner than the authors' did. Are the constants that we had
# to assume to blame? We rerun Tables 1 and 2 over a grid of them.

# %% tags=[]
def gncs_counts(constants: dict) -> list[int]:
    options = {"eps": STATED["eps"], "eps1": STATED["eps"]} | constants
    data = map(cases.regression_problem, ["sqrt_rounded", "exp"])
    fits = (pnorm_polyfit(*d, 1, p, method="gncs", options=options) for d in data for p in POWERS)
    return [fit.nit for fit in fits]


settings = product(gamma=[0.1, 0.5, 0.99], tau=[0.5, 0.975, 0.9995], beta_f=[1e-16, 1e-4, 0.1])
counts = np.array([gncs_counts(constants) for constants in settings])
printed_counts = gncs.iterations_printed.to_numpy()
most_matched = (counts == printed_counts).sum(axis=1).max()
flops_each = gncs.flops_printed / gncs.iterations_printed

# %% tags=[] language="say"
# {{ require(most_matched < (gncs | length) / 2 and counts.sum(axis=1).max() < printed_counts.sum()) }}
# **None that we tried helps.** The best of {{ settings | length }} settings gives {{ most_matched | varies }} of
# the {{ gncs | length }} printed counts. The slowest takes {{ counts.sum(axis=1).max() | varies }}
# iterations in all, against {{ printed_counts.sum() | fmt(".0f") }} printed. Their program differs in
# its cost too. It prints {{ flops_each.min() | fmt(".0f") }} to {{ flops_each.max() | fmt(".0f") }} flops
# per iteration, where ours averages {{ (gncs.flops / gncs.iterations).mean() | varies(".0f") }}. A
# second barrier iteration adds 3205 − 1948 = 1257 to the printed flops, so on these small problems
# their line search does not make an iteration dearer.
#
# A wider search, which this page does not repeat, tried half a million variants of the direction, the
# update of $\lambda$, the line search, the stop and the counter. The best on either table matched at
# most one count in the other, so those fits were chance, and so may be any count that we match. We
# leave these values open, with the objective at $p = 1.3$ in Table 2, which is above the optimum.

# %% [markdown] tags=[]
# ## The article's claims
#
# ### Convergence on the large problem

# %% tags=[]
printed = book.published("table_3")
printed_totals = printed.groupby(["epsilon1", "method"]).iterations.sum()

# %% tags=[] language="claim"
# On the large problem the barrier methods converge, under the looser tolerance.
#
# {{ answer(tables.all_or_some(loose.iterations.max() < cases.MOST_ITERATIONS, converged.all()), expect="partly") }}
# They do meet the stopping rule, within {{ loose.iterations.max() }} iterations. But that is not convergence to the optimum. Of
# {{ loose | length }} runs with $p < 2$, {{ loose | length - converged.sum() }} stop more than 0.01% above
# it, and the worst {{ loose.excess.max() | fmt(".1%") }} above. Under the tighter tolerance the article
# itself concedes that GNCS takes fewer ({{ printed_totals[1e-6, "gncs"] }} against
# {{ printed_totals[1e-6, "barrier"] }}), and credits the barrier methods only with less time.

# %% [markdown] tags=[]
# ### Cost, at equal accuracy
#
# A fair race needs one finishing line. We switch the stopping rules off, and run each method as
# stated until its objective is within one part in a million of the optimum, for at most 100
# iterations. The first $\mu$ is that of the problem's table, and $\beta = 10$. Answers rest on counts of operations, and times are
# given beside them.

# %% tags=[]
ACCURACY = 1e-6
COURSES = [("exp", 1, 1e-3), (prime, 0, 1e-2), (prime, 1, 1e-2)]  # problem, degree and first μ


def to_accuracy(methods: list[str], beta: float) -> pd.DataFrame:
    grid = [
        {"problem": problem, "degree": degree, "options": {"mu": mu, "beta": beta}} | case
        for problem, degree, mu in COURSES
        for case in product(method=methods, p=P[:-1], accuracy=[ACCURACY])
    ]
    runs = book.run(cases.to_accuracy, grid, varies=["curve", "least_excess"])
    return runs.replace(tables.AS_PRINTED_2004)


# %% tags=[]
race = tables.named(to_accuracy([*METHODS, "auto"], beta=10), tables.NAMES_2004)
tables.by_method(book, race, "iterations", "Iterations to that accuracy; a dash means not in 100.")

# %% tags=[]
line = race.query("problem == @prime and degree == 1")
book.show(
    figures.convergence(line[line.p.isin([1.1, 1.5, 1.9])], ACCURACY),
    "Convergence for a line through the prime rate. The horizontal rule is the common accuracy.",
    alt="Excess over the optimum by iteration, for each method",
)
book.show(figures.effort(line), "The cost of that accuracy.", alt="Iterations and time against p")

# %% tags=[]
rates = race.query("problem == @prime")
by_rule = tables.cost_ratios(constant, "barrier", "gncs")
by_accuracy = tables.cost_ratios(rates, "barrier", "gncs")
by_print = tables.cost_ratios(printed, "barrier", "gncs")

# %% tags=[] language="claim"
# On large problems the barrier methods take less time than GNCS.
#
# {{ answer(by_accuracy.flops < 1 or "untested", expect="untested") }}
# The printed times favour the barrier method, by a median ratio of {{ by_print.time_s | fmt(".1f") }},
# but the runs were not held to one accuracy. At equal accuracy, in the median over a constant and a
# line through the prime rate, it needs
# {{ by_accuracy.flops | varies(".1f") }} times the operations of our GNCS, and
# {{ by_accuracy.time_s | varies(".1f") }} times its time. Under the article's stopping rule those
# ratios are {{ by_rule.flops | varies(".1f") }} and {{ by_rule.time_s | varies(".1f") }}. The count
# flatters GNCS, whose line search sorts and takes many powers.

# %% tags=[]
each = {
    eps1: tables.cost_ratios(half, "barrier", "gncs").time_each
    for eps1, half in printed.groupby("epsilon1")
}

# %% tags=[] language="claim"
# A barrier iteration takes much less effort than one of GNCS.
#
# {{ answer(tables.all_or_some(each[1e-4] < 0.5, each[1e-6] < 0.5), expect="partly") }}
# We take that to mean under half the time, by the article's own seconds. The median ratio is
# {{ each[1e-4] | fmt(".2f") }} under the looser tolerance, where the claim is made, though the start
# weighs on those short runs. Under the tighter one, where the article blames GNCS's line search, it is
# {{ each[1e-6] | fmt(".2f") }}. Against our GNCS it is {{ by_accuracy.time_each | varies(".1f") }}.

# %% tags=[]
reached = race.groupby("method").reached.sum()
other_betas = pd.concat([to_accuracy(BARRIERS, beta).assign(beta=beta) for beta in (2, 100)])
also_reached = other_betas.groupby(["method", "beta"]).reached.sum()

# %% tags=[] language="claim"
# The barrier methods are more robust than GNCS.
#
# {{ answer(reached.barrier > reached.gncs or "untested", expect="untested") }}
# {{ require(also_reached.min() >= 5 and reached.barrier < reached.gncs) }}
# {{ require(race.query("method == 'gncs'").iterations.le(8).all()) }}
# The article's only evidence is that its GNCS did not stop under its own rule. In our own test of
# {{ COURSES | length * (P | length - 1) }} cases, our GNCS
# comes within a millionth of the optimum in {{ reached.gncs }}, the barrier method in
# {{ reached.barrier | varies }} and its predictor-corrector in
# {{ reached.predictor_corrector | varies }}. Dividing the barrier's weight by 2 or by 100 at each step, they solve
# {{ also_reached.min() | varies }} to {{ also_reached.max() | varies }} cases. Nothing in the barrier
# methods makes a step go downhill.

# %% tags=[]
plain_by_rule = tables.cost_ratios(constant, "barrier", "predictor_corrector").flops
plain_by_accuracy = tables.cost_ratios(rates, "barrier", "predictor_corrector").flops

# %% tags=[] language="claim"
# The barrier method is slightly cheaper than its predictor-corrector.
#
# {{ answer(tables.all_or_some(plain_by_rule < 1, plain_by_accuracy < 1), expect="yes") }}
# On the prime rate it needs a median of {{ plain_by_rule | fmt(".2f") }} times the operations under
# the article's stopping rule, and {{ plain_by_accuracy | varies(".2f") }} times at equal accuracy.

# %% [markdown] tags=[]
# ### Does GNCS converge under its own rule?
#
# The article says that it does not, even in 100 iterations. We run ours that long on Table 3's
# problem, and note where three rules would have stopped it. For the barrier's $N$ the tolerance is
# $\epsilon_1$, and $\epsilon$ stays at $10^{-8}$.

# %% tags=[]
grid = product(problem=[prime], degree=[0], p=P, tolerances=[[1e-4, 1e-6, 1e-8, 1e-16]])
stops = tables.gncs_stops(book, book.run(cases.gncs_stops, grid, varies=["own_rule", "eta_alone"]))
own_rule = stops.query("tolerance == 1e-8").own_rule
never = stops.query("tolerance == 1e-16").eta_alone.isna()

# %% tags=[] language="claim"
# GNCS fails to converge in 100 iterations under its own stopping rule.
#
# {{ answer(own_rule.isna().all() or "untested", expect="untested") }}
# {{ require(own_rule.max() <= 15) }}
# That is a report on the authors' program. With a tolerance of $10^{-8}$, ours stops in
# {{ own_rule.notna().sum() }} of {{ own_rule | length }} cases, within
# {{ own_rule.max() | varies(".0f") }} iterations. A test at the level of rounding error,
# $10^{-16}$ on its distance from optimality alone, keeps it running in {{ never.sum() | varies }} cases.

# %% tags=[]
theirs = printed.query("method == 'gncs'").rename(columns={"epsilon1": "tolerance"}).merge(stops)
away = theirs[["rule_3_1", "own_rule", "eta_alone"]].sub(theirs.iterations, axis=0).abs().mean()

# %% tags=[] language="say"
# **Which rule did Table 3 use?** Its GNCS runs take {{ theirs.iterations.min() }} to
# {{ theirs.iterations.max() }} iterations, while its own rule is said never to have stopped the authors'
# program. That leaves the barrier's $N$, as the article says, but our counts cannot confirm it. They
# are on average {{ away.rule_3_1 | varies(".1f") }} iterations from the printed ones under $N$,
# {{ away.own_rule | varies(".1f") }} under GNCS's own rule, and {{ away.eta_alone | varies(".1f") }}
# under $\eta$ alone. Counting the start as an iteration would match
# {{ (theirs.rule_3_1 + 1 == theirs.iterations).sum() | varies }} of the {{ theirs | length }} printed counts under $N$.

# %% [markdown] tags=[]
# ## Beyond the article
#
# `pnorm_fit` and `pnorm_polyfit` default to a method that stops only on a proof. For any vector $z$
# with $A^Tz = 0$ we have $z^Tr = z^Tb$, whatever $x$ is. Hölder's inequality then gives
#
# $$\lVert b-Ax \rVert_p \ \ge\ \frac{z^Tb}{\lVert z \rVert_q}, \qquad \frac1p+\frac1q = 1 .$$
#
# Its $p$-th power bounds the objective. The distance from the objective down to such a bound is the *duality gap*, and the run ends when it
# is $10^{-9}$ of the objective. The method takes Newton steps on a slightly rounded objective while
# they work, and otherwise, as at $p = 1$, the interior-point steps of notebook 02. Here it meets what a scipy user
# would try: the linear-programming solver HiGHS for $p = 1$ and $p = \infty$, and otherwise the
# quasi-Newton method BFGS.

# %% tags=[]
degrees = book.pick(quick=[1], standard=[1, 8])
grid = product(problem=[prime], degree=degrees, p=[1, 1.1, 1.5, 3, "inf"])
modern = book.run(cases.against_scipy, grid, varies=["iterations"])
tables.peers(book, modern)

# %% tags=[] language="say"
# {{ require(modern.certified.all() and modern.peer_excess.min() > -1e-9) }}
# The default certifies all {{ modern | length }} optima, and no peer beats one by over $10^{-9}$ of it.

# %% [markdown] tags=[]
# ### Quantiles
#
# With $p = 1$ about half the points lie below the fit. For a *quantile* $\theta$, charge positive residuals
# $2\theta$ times their size and negative ones $2(1-\theta)$ times, and the share below becomes $\theta$.
# The proof survives: any $z$ with $A^Tz = 0$ and $-2(1-\theta) \le z \le 2\theta$ gives the bound $z^Tb$.
# Here the noise grows with $t$, which no single line can show.

# %% tags=["play"]
t = np.linspace(0, 1, 2000)
b = 1 + 2 * t + t * np.random.default_rng(0).standard_normal(len(t))
for quantile in (0.1, 0.5, 0.9):
    fit = pnorm_polyfit(t, b, 1, quantile=quantile)
    below = np.mean(b < fit.polynomial(t))
    print(f"quantile {quantile}: slope {fit.x[1]:.2f}, with {below:.0%} of the points below")


# %% [markdown] tags=[]
# ## A variant of your own
#
# A *direction* is a function that receives Newton's system at the present iterate, and returns
# $(dx, dy, du, dv)$. The start, the step length, $\mu$ and the stopping rule stay the article's.
#
# | `system.` | Meaning |
# |---|---|
# | `right` | $\rho_1, \dots, \rho_4$ of (3.2), with $\mu = 0$ |
# | `solve(r1, r2, r3, r4)` | The direction for any right sides, from one factorisation |
# | `step(changes)` | The step $\alpha$ that the method would take along a direction |
# | `mu`, `u`, `v`, `y`, `g`, `G` | The article's $\mu$, which you may ignore, and the vectors above |
#
# The article's corrector subtracts $du\,dv$. But linearising $u(g+y)$ and $v(g-y)$ leaves out
# $du\,(dg+dy)$ and $dv\,(dg-dy)$, with $dg = G\,(du+dv)$. Does subtracting those end lower in Table 2?

# %% tags=["play"]
def second_order(system: cases.BarrierSystem) -> tuple:
    r1, r2, r3, r4 = system.right
    _, dy, du, dv = system.solve(r1, r2, r3, r4)  # the predictor
    dg = system.G * (du + dv)
    return system.solve(r1, r2, r3 + system.mu - du * (dg + dy), r4 + system.mu - dv * (dg - dy))


# Table 2's predictor-corrector, in the recovered reading
options = {"mu": 1e-3, "eps": 1e-5, "eps1": 1e-3, "step_fraction": 0.99995, "measure_mu": False}
rows = book.published("table_2").query("method == 'predictor_corrector'")
fixed = {"problem": "exp", "degree": 1, "method": BARRIERS[1], "options": options}
experiment = Experiment(
    cases.as_published,
    [fixed | {"p": p} for p in rows.p],
    argument="direction",
    keys=["p"],
    measure="objective",
    printed=rows,
)
mine = book.variant("Second-order corrector", second_order, experiment)

# %% [markdown] tags=[]
# For a longer idea, move the function and the import of `cases` to `my_step.py`, beside this
# notebook. Then `from my_step import second_order` takes its place, and the rest is the same. On your
# own data, call `pnorm_polyfit(t, b, degree, p, method="barrier", direction=second_order)`.
#
# ## Your own problem
#
# Give a table (CSV, TSV, text or xlsx), its two columns, a degree and $p$. Set them in the parameters
# cell, or on the command line:
#
#     ipmlib reports 01 -p own_file mine.csv -p own_x date -p own_y price -p own_degree 3 -p own_p 1.2
#
# `own_p` may be `inf`. Where the file can be read in two ways, the error names the option that
# settles it: `decimal`, `dayfirst`, `delimiter`, `sheet` or another of `read_series`. Give those as
# JSON, such as `-p own_options '{"decimal": ",", "dayfirst": true}'`. Without a file, the example is
# a made-up day of temperatures with a few faulty readings. The old and new methods in the table are
# those of notebook 02.

# %% tags=["own"]
series = own.read_own(own_file, own_x, own_y, own_options)
own.report_own(book, series, own_degree, own_p, own_file)

# %% [markdown] tags=[]
# ## Exercises
#
# **1. Check the elimination.** Build the full matrix of (3.2) at the start of the small case, solve it
# densely, and take the step. Do you get the first row of the barrier method's table?

# %% tags=[]

# %% tags=["solution"]
# Solution
t, b = EXP
A, p, mu = np.vander(t, 2, increasing=True), 1.3, 1e-3
x = np.linalg.lstsq(A, b)[0]
r = b - A @ x
u, v, y = abs(r) + r / 2, abs(r) - r / 2, 0.975 * r / abs(r).max()
g, G = p * (u + v) ** (p - 1), p * (p - 1) * (u + v) ** (p - 2)
eye, diag = np.eye(10), np.diag
matrix = np.block(
    [
        [np.zeros((2, 2)), A.T, 0 * A.T, 0 * A.T],
        [A, 0 * eye, eye, -eye],
        [0 * A, diag(u), diag(g + y + u * G), diag(u * G)],
        [0 * A, -diag(v), diag(v * G), diag(g - y + v * G)],
    ]
)
right = np.r_[-A.T @ y, r - u + v, mu - u * (g + y), mu - v * (g - y)]
dx, dy, du, dv = np.split(np.linalg.solve(matrix, right), [2, 12, 22])
step = min(1, 0.9995 / np.r_[-du / u, -dv / v].max())
print(f"step {step:.4f}, objective {np.sum(abs(b - A @ (x + step * dx)) ** p):.5f}")

# %% [markdown] tags=["solution"]
# These are the step and the objective of the table's first row: the elimination loses nothing.

# %% [markdown] tags=[]
# **2. More data, less accuracy.** Repeat each point of the small case 10, 100 and 1,000 times, which
# leaves the best line unchanged. With $\epsilon_1 = 10^{-5}$, when does the barrier method stop?

# %% tags=[]

# %% tags=["solution"]
# Solution
for copies in (1, 10, 100, 1000):
    fit = pnorm_polyfit(*np.tile(EXP, copies), 1, 1.3, method="barrier", options={"eps1": 1e-5})
    print(f"{10 * copies:5} points: stops at iteration {fit.nit}, at {fit.fun / copies:.5f} a copy")

# %% [markdown] tags=["solution"]
# The iterates are the same, but $N$ shrinks with the number of points, so the run stops ever sooner.

# %% [markdown] tags=[]
# **3. Expose an early stop.** Stop the barrier method after one step. From its $x$ alone, use Hölder's
# inequality to bound the optimum from below. *Hint:* project $\phi'$ onto $A^Tz = 0$.

# %% tags=[]

# %% tags=["solution"]
# Solution
t, b = EXP
A, p = np.vander(t, 2, increasing=True), 1.3
early = pnorm_polyfit(t, b, 1, p, method="barrier", maxiter=1)
r = b - A @ early.x
z = np.sign(r) * abs(r) ** (p - 1)
z -= A @ np.linalg.lstsq(A, z)[0]
bound = (z @ b / np.linalg.norm(z, p / (p - 1))) ** p
print(f"{bound:.4f} ≤ optimum {pnorm_polyfit(t, b, 1, p).fun:.4f} ≤ {early.fun:.4f}")

# %% [markdown] tags=["solution"]
# The optimum lies between the bound and the objective. A result's `gap` is such a distance, and
# shows without a second solver that the run has proved little.

# %% [markdown] tags=[]
# ## Errata and departures
#
# | Where | Printed | Used here, and why |
# |---|---|---|
# | Sections 3 and 4 | $\rho_1 - A^TDh$, and $dy = D(h - A\,dx)$ | Both signs are flipped. The tests check each direction against a dense solve of (3.2) |
# | Section 3 | No $G$ in the factor $K$ of the right side; a stray $r$ in $du$ | Restored and removed, by the same check |
# | (2.3) and $N$ | Sums to $n$, and a divisor $2n$ | $m$, the number of residuals |
# | $N$ | $\nabla L$, first with $\mu/u$ and $\mu/v$, then with $u(g+y)$ and $v(g-y)$ | The second, less $\mu$ except in Tables 1 and 2, and also evaluated at the start; all fitted |
# | Section 3 | $\tau = 0.9995$ | Kept, except in Tables 1 and 2, where $0.99995$ is fitted |
# | Section 3 | $\beta > 1$, with no value | $10$, fitted; the paper of notebook 02 has it too |
# | Section 4.1 | $A^TDA$ is positive definite, and is solved by Cholesky's method | LU. Nothing keeps $g+y$ and $g-y$ positive, and the tests show a run in which the matrix turns indefinite |
# | Section 3.2 | The start's $u+v$ is an unstated multiple of $\lvert r \rvert$ | $u+v = 2\lvert r \rvert$, fitted |
# | Section 3.2 | The first $y$ has the sign of the residual | Kept, though the optimal $y$ has the other sign |
# | Section 4 | The corrector $du\,dv$ | Kept. “A variant of your own” tries the products that linearising leaves out |
# | GNCS | The residual $Ax - b$, and $g$ and $\tau$ for its own quantities | $b - Ax$, $\phi'$ and $\tau_G$, so that each symbol has one meaning. The iterates are the same |
# | GNCS, step 2 | An extra scaling matrix on the right side, and a first equation that cannot hold | Both dropped: the step must be Newton's for $A^T\phi' = 0$ |
# | GNCS | No $\gamma$, $\tau_G$, $\beta_f$ or first $\lambda$ | Assumed, as stated above. We have not checked them against Li's paper |
# | GNCS, line search | The choice of breakpoint is garbled in our copy | The first from $\check\alpha$ on at which the slope is not negative |
# | GNCS, line search | No way of finding that breakpoint | Bisection over the sorted breakpoints |
# | Section 5 | Points from $t = 0$; a jump added to $e^t$ on $0.1 < t < 0.2$ | The printed objectives need $t = 0.1, \dots, 1$, where the jump contains no point |
# | Tables 1 and 2 | The objective | Evaluated at $b - Ax$, not at $u+v$ |
# | Table 3 | The observations are scaled to $[0,1]$, cover 40 years and leave out holidays | Only $t$ is scaled, and the rates stay in percent. The 10,958 weekdays span 42 years, with zeros on days without a quote; notebook 02's objectives need all this |
#
# ## References
#
# - The article, cited at the top. Numbers of equations, sections and tables are its own.
# - Y. Li (1993), the source of GNCS, which we know only through the article's summary. Her follow-up
#   is *Solving $L_p$-Norm Problems and Applications*, Cornell University, report TR 93-1331, 1993.
# - Board of Governors of the Federal Reserve System, release H.15: the bank prime loan rate, daily
#   (series DPRIME).
# - Notebook 02 follows the primal-dual successors of these methods.

# %% tags=[]
book.finish()
