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
# # Primal-dual methods for polynomial regression in the p-norm
#
# We fit a polynomial by minimising the sum of the $p$-th powers of its errors, as in notebook 01. An
# interior-point method must start strictly inside its bounds; call that margin $\sigma$. Does a start
# very near the bounds make the method faster? And how much does the structure of a polynomial save?

# %% [markdown] tags=["summary"]
# The paper's one-iteration solutions are false stops: they return the starting guess, with errors up
# to 7% above the least. Its new start saves iterations reliably only with a setting far from the one
# that it states.

# %% [markdown] tags=["citation"]
# A paper in Portuguese from the XLIII Simpósio Brasileiro de Pesquisa Operacional (Ubatuba, August
# 2011). Our copy has no title or authors.

# %% [markdown] tags=[]
# The paper gives two primal-dual methods a new start and a fuller corrector, and writes them in C
# without storing a matrix. It calls the methods that it modifies, those of Cantane (2004), *old*, and we call its own
# *new*. Tables 1 to 4 come from Matlab, and Tables 5 to 7 from the C program. GNCS is the rival Newton
# method of notebook 01.

# %% tags=["setup"]
from dataclasses import replace

import numpy as np
import pandas as pd

from ipmlib import pnorm_polyfit
from ipmlib.studies.pnorm import cases, figures, own, tables
from ipmlib.workbook import Cause, Claim, Column, Experiment, Workbook, digits, exact, product

# %% tags=["parameters"]
scale: str = "quick"  # quick, standard or paper
own_file: str = ""  # a table of your own; empty for the example
own_x: str = ""  # the column of abscissae, by name or position
own_y: str = ""  # the column to fit
own_degree: int = 2
own_p: float = 1.2
own_options: str = ""  # options of read_series, as JSON

# %% tags=["setup"]
book = Workbook("02_pnorm_primal_dual", scale, columns=tables.COLUMNS, names=tables.NAMES)
NEW = ["primal_dual", "predictor_corrector"]
OLD = ["primal_dual_old", "predictor_corrector_old"]

# %% tags=["nbval-ignore-output"]
book.findings()

# %% [markdown] tags=[]
# ## The methods
#
# We have $m$ points $(t_i, b_i)$, and want the $n$ coefficients $x$ of a polynomial. Row $i$ of $A$ is
# $(1, t_i, t_i^2, \dots)$, the *residual* is $r = b - Ax$, and the *objective* is $\sum_i |r_i|^p$.
# Products, quotients and powers of vectors are taken entry by entry, a number added to a vector is
# added to every entry, and $\lVert\cdot\rVert$ is the Euclidean norm.
#
# Splitting the residual as $u - v$ removes the absolute value:
#
# $$\min\ \sum_i (u_i+v_i)^p \quad\text{subject to}\quad Ax + u - v = b, \quad u, v \ge 0 .$$
#
# Let $g = p(u+v)^{p-1}$ and $G = p(p-1)(u+v)^{p-2}$ be the first and second derivatives of $(u+v)^p$.
# The equations get multipliers $y$. A *primal-dual* method gives the bounds multipliers too,
# $z_u, z_v > 0$. At the optimum $uz_u$ and $vz_v$ vanish; the method aims them at a small $\mu > 0$
# instead, and lowers $\mu$ as it goes:
#
# $$\begin{aligned}
# A^Ty &= 0, & g - z_u + y &= 0, & u z_u &= \mu,\\
# Ax+u-v &= b, & g - z_v - y &= 0, & v z_v &= \mu .
# \end{aligned} \tag{5}$$
#
# **The direction.** Linearising (5) gives Newton's system. In its matrix, a vector stands for the
# diagonal matrix that holds it. The right sides $\rho_1, \dots, \rho_6$ are `r1` to `r6` in the code.
#
# $$\begin{bmatrix} 0 & A^T & 0 & 0 & 0 & 0\\ A & 0 & I & -I & 0 & 0\\ 0 & I & G & G & -I & 0\\
# 0 & -I & G & G & 0 & -I\\ 0 & 0 & z_u & 0 & u & 0\\ 0 & 0 & 0 & z_v & 0 & v \end{bmatrix}
# \begin{bmatrix} dx\\ dy\\ du\\ dv\\ dz_u\\ dz_v \end{bmatrix} =
# \begin{bmatrix} \rho_1\\ \rho_2\\ \rho_3\\ \rho_4\\ \rho_5\\ \rho_6 \end{bmatrix} =
# \begin{bmatrix} -A^Ty\\ b-Ax-u+v\\ z_u-g-y\\ z_v-g+y\\ \mu-uz_u\\ \mu-vz_v \end{bmatrix}$$
#
# Everything but $dx$ can be eliminated. With the vectors
#
# $$\begin{aligned}
# H &= G+z_u/u, & K &= 1+G/H, & S &= z_v/v+G\,z_u/(u\,H),\\
# F &= (\rho_3+\rho_5/u)/H, & E &= \rho_4+\rho_6/v-GF, & h &= \rho_2-F+KE/S,\\
# D &= (1/H+K^2/S)^{-1},
# \end{aligned}$$
#
# one positive definite $n \times n$ system is left, the *normal equations*:
#
# $$\begin{aligned}
# (A^TDA)\,dx &= \rho_1+A^TDh, & dv &= (E+K\,dy)/S, & dz_u &= (\rho_5-z_u\,du)/u,\\
# dy &= D(A\,dx-h), & du &= F-(dy+G\,dv)/H, & dz_v &= (\rho_6-z_v\,dv)/v .
# \end{aligned}$$
#
# **The iteration.**
#
# 1. Start from the least-squares $x$ and its residual $r$, with $y = 0.975\,r/\max_i|r_i|$,
#    $z_u = z_v = 1$, $\mu = 10^{-3}$, and $u$ and $v$ as in the table below.
# 2. Solve Newton's system. The **predictor-corrector** does so twice with one matrix: first with
#    $\mu = 0$, and then with the true $\mu$, and with the first solution's $du\,dz_u$ subtracted from
#    $\rho_5$ and its $dv\,dz_v$ from $\rho_6$.
# 3. Let $\alpha_{\max}$ be the step at which an entry of $u$, $v$, $z_u$ or $z_v$ would reach zero.
#    Move all six vectors by $\alpha = \min(1,\ 0.99995\,\alpha_{\max})$ times their directions.
# 4. Choose the next $\mu$ by the table below. At the new point, and with the new $\mu$, measure
#
#    $$N = \frac{\lVert (\rho_1,\dots,\rho_6) \rVert}{2m\,(1+\lVert x\rVert+\lVert y\rVert+\lVert u\rVert+\lVert v\rVert+\lVert z_u\rVert+\lVert z_v\rVert)} .$$
#
# 5. Stop if $N \le \epsilon = 10^{-10}$, or if $N$ differs by less than $\epsilon_1 = 10^{-8}$ from its
#    last value, which in the first iteration is that at the start. Otherwise go to step 2.
#
# | | Old | New, with $\sigma = 10^{-10}$ |
# |---|---|---|
# | First $u$ | $\lvert r\rvert + r/2$ | $\max(r, 0)+\sigma$ |
# | First $v$ | $\lvert r\rvert - r/2$ | $\max(-r, 0)+\sigma$ |
# | Next $\mu$ | $\mu/10$ | $(u^Tz_u+v^Tz_v)/m^{3/2}$ |
# | Corrector | As in step 2 | Also subtracts $R_1$ from $\rho_3$ and $\rho_4$ |
#
# $R_1$ is the error made in linearising $g$. With $s = u+v$, the first solution's $ds = du+dv$, and
# the step $\tilde\alpha$ that step 3's rule gives for $s$ alone,
#
# $$R_1 = p\,(s+\tilde\alpha\,ds)^{p-1} - g - G\,ds .$$
#
# All four variants share this loop in ipmlib, which takes step 2 as an argument:

# %% tags=[]
book.source("ipmlib.regression.primal_dual.primal_dual_iterates")
book.source("ipmlib.regression.primal_dual.predictor_corrector")

# %% [markdown] tags=[]
# **The structure.** For a polynomial, entry $(j,k)$ of $A^TDA$ is the *moment* $\sum_i D_i t_i^{j+k}$,
# counting from zero. It depends only on $j+k$, which makes this a *Hankel* matrix, with $2n-1$ distinct
# entries in place of $n^2$. One pass over the points gives them all, and $A$ is never stored. We
# rerun every printed table that way.
#
# ### A case small enough to see
#
# We fit a line to $b = e^t$ at $t = 0.1, 0.2, \dots, 1$, with $p = 1.3$ and the stopping rule off. The objective is
# always evaluated at $b - Ax$, and not at $u + v$.

# %% tags=[]
for pair in (NEW, OLD):
    tables.first_steps(book, *cases.regression_problem("exp"), p=1.3, methods=pair, options={})

# %% [markdown] tags=[]
# A line has two coefficients, so we can watch the iterates in a plane. **Try it** on 2,000 points of
# $e^t$: raise `sigma` to `0.1`, or change `p`, `eps1` or the number of points.

# %% tags=["play"]
points = np.linspace(0, 2, 2000)
options = {"sigma": 1e-10, "eps1": 1e-8}
figure = figures.at_work(points, np.exp(points), p=1.3, methods=NEW + OLD, options=options)
book.show(figure, "The four variants at work.", alt="Iterates over the objective's contours")

# %% [markdown] tags=[]
# ## The published tables
#
# The printed values are model-transcribed from a scan. Unreadable ones are left out, and repairs are
# listed under each table. Iterations must be equal, and objectives must have the five printed digits.
# Seconds are shown but not compared. Each *optimum* comes from ipmlib's default method, which proves
# it by a duality gap (see notebook 01), and *least squares* is the objective at the start.
#
# The paper only cites the old methods; we fitted their start and rule for $\mu$ to its counts. The new
# ones it describes, yet they often miss the printed values. So we looked for *recovered* readings: small
# changes, **fitted** to some printed values and tested on the others. We compare those, beside the result
# *as stated*. The data are fitted too, so every matching objective is marked fitted, though one choice
# of data gives dozens of them.

# %% tags=[]
P = [1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9]


def rerun(problem: str, degree: int, methods: list[str], reading: dict) -> pd.DataFrame:
    """A reading gives some of the methods further arguments, such as their options."""
    grid = product(problem=[problem], degree=[degree], method=methods, p=P)
    grid = [case | reading.get(case["method"], {}) for case in grid]
    unsteady = ["excess", "first_step", "first_measure"] if degree == 8 else []  # see Exercise 1
    return book.run(cases.as_published, grid, varies=unsteady)


def table(item: str, title: str, data: tuple, reading: dict, **verdict: object) -> pd.DataFrame:
    methods = book.published(item).method.unique().tolist()
    runs = tables.with_stated(rerun(*data, methods, reading), rerun(*data, methods, {}))
    return tables.compare(book, item, title, runs, ["method", "p"], **verdict)


# %% tags=[]
def columns(tried: str = "", fit: tuple = (), cut: bool = False, **causes: Cause) -> dict:
    """``fit`` declares more counts that a reading was fitted to; ``causes`` explain differences."""
    old = Cause("The old methods were fitted to these counts.", lambda row: row["method"] in OLD)
    data, again = Cause("The data were chosen for these objectives."), "We tried other data and σ."
    shown = Column(format=tables.written_out(7 if cut else 5))
    judged = {
        "iterations": Column(rule=exact(), fitted=[old, *fit], tried=tried),
        "objective": replace(shown, rule=digits(cut), fitted=data, tried=again),
    }
    judged |= {name: replace(judged[name], explained=cause) for name, cause in causes.items()}
    judged |= dict.fromkeys(["time_s", "iterations_stated"], Column())
    return judged | dict.fromkeys(["objective_stated", "least_squares", "optimum"], shown)


# %% [markdown] tags=[]
# ### Tables 1 and 2: the prime rate
#
# The data are the US bank prime rate on 10,958 weekdays (Federal Reserve, release H.15), with $t$
# spread evenly over $[0,1]$. The paper names no dates. We **fitted** the window, 30 September 1955 to
# 30 September 1997, to its objectives, which also show that days without a quote counted as zero.

# %% tags=[]
prime = book.pick(quick="prime_from_changes", standard="prime")
book.show(
    figures.start_and_optimum("prime_from_changes", 1.1, [1, 8]),
    "Where the methods start and should end. For this picture the rate is rebuilt from the list of "
    "its changes, with zeros on the holidays from 1980.",
    alt="The prime rate, with least-squares and p = 1.1 fits of degree 1 and 8",
)

# %% [markdown] tags=[]
# The objectives printed for the new methods are optima, which the stated $\sigma = 10^{-10}$ often
# misses. The recovered reading has the *wide margin* $\sigma = 0.2$, and divides by $(2m)^{3/2}$ in the rule for $\mu$,
# as there are $2m$ products. We fitted both to Table 1's counts at $p = 1.1, 1.3, \dots, 1.9$, taking
# the unreadable one as 9. The paper's conclusions are tested on the other rows, and on Table 2.

# %% tags=[]
WIDE = {"sigma": 0.2, "mu_factor": 2**-1.5}
WIDE_READING = {method: {"options": WIDE} for method in NEW}
WIDE_FIT = Cause("σ and μ were chosen for these counts.", lambda row: row["p"] in P[::2])
TRIED = "We tried other values of σ, other rules for μ and its start, and no limit on the step."


def new_over_old(runs: pd.DataFrame, column: str) -> pd.Series:
    """Case by case. A failure counts as infinite."""
    values = runs.set_index(["method", "problem", "p"])[column].astype(float).fillna(np.inf)
    new = values[runs.method.isin(NEW).to_numpy()].rename(dict(zip(NEW, OLD, strict=True)))
    return (new / values).dropna()


# %% tags=[]
def fewer(runs: pd.DataFrame) -> Claim:
    ratio = new_over_old(runs[runs.p.isin(P[1::2])], "iterations")
    evidence = f"With the wide margin it needs at most {ratio.max():.0%} of them. The paper also "
    evidence += "sees a lower objective, but prints one only at p = 1.1, by one in the last digit."
    return Claim("The new method needs fewer iterations than the old.", ratio.max() < 1, evidence)


title, judged = "Primal-dual: a line through the prime rate.", columns(TRIED, fit=[WIDE_FIT])
table_1 = table("table_1", title, (prime, 1), WIDE_READING, columns=judged, conclusion=fewer)


# %% tags=[]
def lower(runs: pd.DataFrame) -> Claim:
    ratio, stuck = new_over_old(runs, "objective"), runs.at_start[runs.method.isin(OLD)].sum()
    evidence = f"With the wide margin it ends up to {1 - ratio.min():.1%} lower. That is easy, "
    evidence += f"as the old one stops within 0.1% of its start in {stuck} of {len(P)} runs."
    holds = ratio.max() < 1 < new_over_old(runs, "iterations").min()
    return Claim("The new method takes more iterations, to a lower objective.", holds, evidence)


def time_gives_our_count(row: dict) -> bool:
    others = book.published("table_2").dropna(subset="iterations").query(f"p != {row['p']}")
    implied = np.polyval(np.polyfit(others.time_s, others.iterations, 1), row["time_s_printed"])
    return abs(implied - row["iterations"]) < 1 and abs(implied - row["iterations_printed"]) > 3


why = "The scan seems damaged: at the other rows' pace, its printed time gives ours to within one."
judged = columns(TRIED, iterations=Cause(why, time_gives_our_count))
title = "Predictor-corrector: a line through the prime rate."
table_2 = table("table_2", title, (prime, 1), WIDE_READING, columns=judged, conclusion=lower)

# %% [markdown] tags=[]
# How does the reading do on the *held out* rows, to which it was not fitted? Only the counts test it,
# since any run that converges gives the objectives.

# %% tags=[]
trials, short = {}, {}
for name, change in {"as stated": {}, "recovered": WIDE, "σ = 0.1 alone": {"sigma": 0.1}}.items():
    runs = rerun(prime, 1, NEW, {method: {"options": change} for method in NEW})
    trials[name, "table_1", "fitted"] = runs[runs.p.isin(P[::2])]
    trials[name, "table_1", "held out"] = runs[runs.p.isin(P[1::2])]
    trials[name, "table_2", "held out"] = runs
    short[name] = runs.excess[runs.excess > 1e-4]
score = tables.scores(book, trials, "Printed values of the new methods that are matched.")
recovered = pd.concat([table_1, table_2]).query("method in @NEW")
held_out = recovered.query("method == @NEW[1] or p in @P[1::2]")
apart = (held_out.iterations - held_out.iterations_printed).abs().dropna()


# %% tags=[] language="say"
# {{ require(short["as stated"] | length > 0 and short["recovered"] | length == 0) }}
# **The stated $\sigma$ does not solve this problem.** With it, {{ short["as stated"] | length }} of the
# {{ recovered | length }} new runs stop short of the optimum, by up to
# {{ short["as stated"].max() | fmt(".1%") }}. With the recovered reading none does.
# {% if score %}Its held-out counts are within one of the printed ones in {{ (apart <= 1).sum() }} of
# {{ apart | length }} cases. That is strong evidence of a wide margin, but not of this exact one.{% endif %}

# %% [markdown] tags=[]
# ### Tables 3 and 4: the hyperbolic sine
#
# A line is fitted to $\sinh t$ at $t = -2 + 10^{-4} i$, for $i = 0, \dots, 39999$. The printed objectives
# fit best without the point $t = 2$. From here on we keep the stated $\sigma$ and rule for $\mu$. For the new
# primal-dual method we fitted $\epsilon_1 = 10^{-7}$ to Table 3; Tables 5 and 6 will test that.

# %% tags=[]
def fewer_but_higher(runs: pd.DataFrame) -> Claim:
    rise = new_over_old(runs, "objective").max() - 1
    return Claim(
        "The new method takes fewer iterations, for a slightly higher objective in some cases.",
        new_over_old(runs, "iterations").mean() < 1 and 0 < rise < 0.02,
        f"With the fitted ε₁ it stops sooner, up to {rise:.1%} higher, at its start.",
    )


def copied(row: dict) -> bool:
    at = f"p == {row['p']}"
    beside = book.published("table_3").query(at).objective
    one_step = book.published("table_4").query(at).objective
    return beside.nunique() == 1 and (one_step / row["objective"] - 1).abs().max() < 1e-4


# %% tags=[]
LOOSER = {"options": {"eps1": 1e-7}}
why = "A misprint: it repeats the old method's value, while one step in Table 4 gives ours."
judged = columns(fit=[Cause("ε₁ was chosen for these counts.")], objective=Cause(why, copied))
title, reading = r"Primal-dual: a line through $\sinh t$.", {NEW[0]: LOOSER}
table_3 = table("table_3", title, ("sinh", 1), reading, columns=judged, conclusion=fewer_but_higher)


# %% tags=[]
def saves(runs: pd.DataFrame) -> Claim:
    saved, room = new_over_old(runs, "iterations").min() < 1, runs.iterations.max() > 1
    why = "" if room else "Every run stops after one, as printed, so there is none to save."
    return Claim("The new corrector reduces the iterations.", saved if room else "untested", why)


title = r"Predictor-corrector: a line through $\sinh t$."
table_4 = table("table_4", title, ("sinh", 1), {}, columns=columns(), conclusion=saves)
stuck = pd.concat([table_3, table_4]).query("at_start")
wide_on_sinh = rerun("sinh", 1, NEW[:1], WIDE_READING)


# %% tags=[] language="say"
# {{ require(stuck | length > 0 and stuck.first_step.median() < 0.01) }}
# **Why do they stop?** Of these {{ table_3 | length + table_4 | length }} runs, {{ stuck | length }}
# return the least-squares start to within 0.1%, up to {{ stuck.excess.max() | fmt(".1%") }} above the
# optimum. One point near its bound blocks the step for all: the median first step is
# {{ stuck.first_step.median() | fmt(".2%") }} of Newton's. And $N$ is divided by $2m$ and by norms that
# grow with $m$, so it is only about {{ stuck.first_measure.median() | fmt(".6f") }} here. A short step
# changes it by less than $\epsilon_1$, and that counts as convergence.
#
# {{ require(wide_on_sinh.iterations.min() > 1) }}
# The wide margin of Tables 1 and 2 would take at least {{ wide_on_sinh.iterations.min() }} iterations
# in Table 3, which prints one. So the paper's tables seem to have used different values of $\sigma$.

# %% [markdown] tags=[]
# ### Tables 5 to 7: the C program
#
# Tables 5 and 6 interpolate the prime rate to 109,570 points. Table 7 fits $\sin t$ at 150,000 points
# of $[0, 4.71)$, which ends at $3\pi/2$ with $\pi = 3.14$. Both grids are fitted, and so is the finding
# that these tables cut their objectives off instead of rounding them. So a printed
# $7.1203 \times 10^5$, shown as 712030, stands for anything from there to just under 712040.
#
# The paper does not describe the program's loop. Our recovered reading has three parts.
#
# - The primal-dual method keeps the $\epsilon_1 = 10^{-7}$ that we fitted to Table 3.
# - The predictor-corrector does not measure $N$ at the start, so it cannot stop before its second
#   iteration. We fitted that to Table 5.
# - Both print the objective from *before* their last step. We fitted that to Table 5 too. After a
#   single iteration, that is the objective of the start, whatever the method.

# %% tags=[]
def prints_the_start(row: dict) -> bool:
    return digits(truncated=True).test(f"{row['objective_printed']:.4e}", row["least_squares"], {})


def converges(runs: pd.DataFrame) -> Claim:
    worst = (runs.objective_printed / runs.optimum - 1).max()
    evidence = f"Whatever the loop, the printed objectives are up to {worst:.1%} above the optimum."
    return Claim("The methods converge in one or two iterations.", worst < 1e-4, evidence)


LATE = {"options": {"first_test": 2}}
IN_C = {"primal_dual": LOOSER, "predictor_corrector": LATE}
IN_C = {method: change | {"before_last_step": True} for method, change in IN_C.items()}
NO_ONE_TEST = "No one stopping test that we tried gives the counts of all three tables."

# %% tags=[]
fit_5 = Cause("The first test was delayed for these counts.", lambda row: row["method"] == NEW[1])
judged = columns(NO_ONE_TEST, fit=[fit_5], cut=True)
title, dense = "A line through the interpolated prime rate.", f"{prime}_interpolated"
table_5 = table("table_5", title, (dense, 1), IN_C, columns=judged, conclusion=converges)

# %% tags=[]
judged = columns(NO_ONE_TEST, cut=True)
for name in ("objective", "objective_stated"):  # this Hankel matrix leaves six digits
    judged[name] = replace(judged[name], varies=True)
title = "Degree 8 through the interpolated prime rate."
table_6 = table("table_6", title, (dense, 8), IN_C, columns=judged, conclusion=converges)


# %% tags=[]
def agree(runs: pd.DataFrame) -> Claim:
    spread = runs.groupby("p")[["iterations", "objective"]].agg(np.ptp)
    same = (spread.iterations == 0) & (spread.objective < 1e-4 * runs.objective.min())
    evidence = f"Ours do in {same.sum()} of {len(P)} cases, but our loop is not the program's."
    statement = "Both methods take the same iterations to the same objective."
    return Claim(statement, "yes" if same.all() else "untested", evidence)


title, judged = r"A parabola through $\sin t$.", columns(NO_ONE_TEST, cut=True)
table_7 = table("table_7", title, ("sine_4.71", 2), IN_C, columns=judged, conclusion=agree)

# %% tags=[]
in_c = {"table_5": table_5, "table_6": table_6, "table_7": table_7}
trials = {}
for item, runs in in_c.items():
    stated = runs.assign(iterations=runs.iterations_stated, objective=runs.objective_stated)
    trials |= {("as stated", item): stated, ("recovered", item): runs}
_ = tables.scores(book, trials, "Printed values of the C program that are matched.", truncated=True)

# %% tags=[] language="say"
# {{ require(table_6.objective.between(table_6.optimum, 1.001 * table_6.least_squares).all()) }}
# The loop was not fitted to Tables 6 and 7. But their counts hardly vary, so matching them is weak
# evidence, and no single test serves both methods: Table 7 prints two primal-dual iterations, where
# Tables 5 and 6 print one.
#
# What the printed objectives *are* depends on our fitted data, but on no reading of the loop:

# %% tags=[]
structured = pd.concat(in_c.values()).dropna(subset="objective_printed")
starts = pd.concat([table_4.query("method in @NEW"), structured])
starts["name"] = starts.problem.map(tables.PROBLEMS) + ", degree " + starts.degree.astype(str)
book.show(
    figures.printed_excess(starts, "least_squares", "least-squares start"),
    "Printed objectives of the new methods (marks), and the least-squares start (lines).",
    alt="Every printed objective lies on the curve of the least-squares start",
    cover=True,
)
is_start = structured.apply(prints_the_start, axis=1)
above = structured.objective_printed / structured.optimum - 1

# %% tags=[] language="claim"
# The C program converges on the large problems in one or two iterations.
#
# {{ answer(tables.all_or_some(*(above < 1e-4)), expect="no") }}
# {{ require(above.max() < 0.075) }}
# Of the {{ structured | length }} objectives printed for it,
# {{ is_start.sum() }} are just the least-squares starting point, cut to five digits. They lie
# {{ above.min() | fmt(".2%") }} to {{ above.max() | fmt(".1%") }} above the optimum.

# %% [markdown] tags=[]
# ## The paper's other claims
#
# ### New against old
#
# Runs that stop at different accuracies cannot be compared by their length. So we switch the stopping
# rule off, and run each method until its objective is within one part in a million of the optimum, for
# at most 100 iterations. Answers rest on counts of iterations and of arithmetic operations, as notebook
# 01 defines them, and never on our timings. The new methods run twice: as stated, and with Table 1's
# wide margin and rule for $\mu$.

# %% tags=[]
ACCURACY = 1e-6
entrants = [(method, {}) for method in NEW + OLD] + [(method, WIDE) for method in NEW]
entrants += [("gncs", {}), ("auto", {})]
problems, powers = book.pick(quick=([prime], P[::2]), standard=([prime, "sinh"], P))
grid = [
    course | {"method": method, "options": options, "accuracy": ACCURACY}
    for course in product(problem=problems, degree=[1], p=powers)
    for method, options in entrants
]
race = book.run(cases.to_accuracy, grid, varies=["curve", "least_excess"])
race, wide = tables.named(race, tables.NAMES), race.options.map(lambda options: options == WIDE)
race.loc[wide, "name"] = race.name.str.replace("new", "wide margin")
tables.by_method(book, race, "iterations", "Iterations to that accuracy; a dash means not in 100.")

# %% tags=[]
line = race.query("problem == @prime")
book.show(
    figures.convergence(line[line.p.isin([1.1, 1.5, 1.9])], ACCURACY, most=60),
    "Convergence for a line through the prime rate. The horizontal rule is the common accuracy.",
    alt="Excess over the optimum by iteration, for each method",
)
book.show(figures.effort(line), "The cost of that accuracy.", alt="Iterations and time against p")

# %% tags=[]
as_stated, as_recovered = race[~wide], race[wide | ~race.method.isin(NEW)]
stated_ratio = new_over_old(as_stated, "iterations").median()
recovered_ratio = new_over_old(as_recovered, "iterations").median()
matlab = pd.concat([table_1, table_2, table_3, table_4])
sooner = new_over_old(matlab, "iterations") < 1
change = new_over_old(matlab, "objective") - 1

# %% tags=[] language="claim"
# The new start and corrector reduce the iterations and the objective.
#
# {{ answer(tables.all_or_some(stated_ratio < 1, recovered_ratio < 1), expect="partly") }}
# {{ require(race[wide].iterations.between(2, 45).all()) }}
# It depends on the margin. To reach equal accuracy with the stated σ, the new methods need a median of
# {{ stated_ratio | varies(".1f") }} times the old ones' iterations. With the far wider margin that
# Tables 1 and 2 seem to have used, they need {{ recovered_ratio | varies(".1f") }} times. In our
# {{ sooner | length }} pairs of runs for Tables 1 to 4, as we read them, the new method stops sooner in
# {{ sooner.sum() }}. It ends over 0.01% lower in {{ (change < -1e-4).sum() }}, and over 0.01% higher in
# {{ (change > 1e-4).sum() }}.

# %% tags=[]
dearer = tables.cost_ratios(as_stated, NEW[1], OLD[1]) - 1  # long runs, so the start counts little
printed_slower = new_over_old(table_4, "time_s_printed").median() - 1
single_steps = table_3.query("iterations_printed == 1")
slower_anyway = new_over_old(single_steps, "time_s_printed").median() - 1

# %% tags=[] language="claim"
# The time that the new corrector adds to an iteration is almost insignificant.
#
# {{ answer(tables.all_or_some(dearer.flops_each < 0.15, printed_slower - slower_anyway < 0.15), expect="partly") }}
# We take that to mean under 15%. The corrector adds {{ dearer.flops_each | varies(".0%") }} to the count of
# operations. But that count prices a power like an addition, and the new corrector doubles the powers.
# In the paper's own Table 4, where every run takes one iteration, the new method takes
# {{ printed_slower | fmt(".0%") }} longer. Not all of that is the corrector's: without one, in Table 3, it
# takes {{ slower_anyway | fmt(".0%") }} longer.

# %% tags=[]
stated_gain = tables.cost_ratios(as_stated, NEW[1], NEW[0]).flops
recovered_gain = tables.cost_ratios(as_recovered, NEW[1], NEW[0]).flops
old_gain = tables.cost_ratios(as_stated, OLD[1], OLD[0]).flops

# %% tags=[] language="claim"
# The predictor-corrector beats the plain primal-dual method on large problems.
#
# {{ answer(tables.all_or_some(stated_gain < 1, recovered_gain < 1), expect="partly") }}
# At equal accuracy it needs a median of {{ stated_gain | varies(".1f") }} times the operations with the
# stated σ, and {{ recovered_gain | varies(".1f") }} times with the wider margin. Between the old
# methods the ratio is {{ old_gain | varies(".1f") }}.

# %% [markdown] tags=[]
# We compare with GNCS on the prime rate only. By symmetry the line through $\sinh t$ has almost no
# intercept, so a line search has one unknown to settle, and the test would be too kind to GNCS.

# %% tags=[]
stated_cost = tables.cost_ratios(as_stated.query("problem == @prime"), NEW[1], "gncs")
recovered_cost = tables.cost_ratios(as_recovered.query("problem == @prime"), NEW[1], "gncs")

# %% tags=[] language="claim"
# The interior-point methods outperform GNCS.
#
# {{ answer(recovered_cost.flops < 1 or "untested", expect="untested") }}
# The paper makes no new test, and our GNCS takes fewer iterations than the authors' did, so it cannot
# refute them. On the prime rate, at equal accuracy, the new predictor-corrector with the wider margin needs a median of
# {{ recovered_cost.flops | varies(".1f") }} times the operations of our GNCS, and
# {{ recovered_cost.time_s | varies(".1f") }} times its time. With the stated σ those ratios are
# {{ stated_cost.flops | varies(".1f") }} and {{ stated_cost.time_s | varies(".1f") }}.

# %% [markdown] tags=[]
# ### The margin σ
#
# The paper shows no trial of other margins. Here is one.

# %% tags=[]
margins = [{"sigma": sigma} for sigma in (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.9)]
grid = product(problem=[prime], degree=[1], method=NEW, p=[1.1, 1.5], options=margins)
sweep = book.run(cases.as_published, grid)
sweep["sigma"] = [options["sigma"] for options in sweep.options]
worst = sweep.groupby("sigma").excess.max()
book.show(
    figures.margin_sweep(sweep),
    "The new methods on the prime rate, under the paper's stopping rule.",
    alt="The first step and the final objective against sigma",
)

# %% tags=[] language="claim"
# A well-chosen starting margin σ improves the objective.
#
# {{ answer(worst.iloc[-2] < worst.iloc[0] / 2, expect="yes") }}
# The worst of four runs ends {{ worst.iloc[0] | fmt(".1%") }} above the optimum with
# σ = {{ worst.index[0] }}, and {{ worst.iloc[-2] | fmt(".3%") }} above it with σ = {{ worst.index[-2] }}.

# %% [markdown] tags=[]
# ### The structure
#
# We run the same three primal-dual iterations twice, once on moments and once on a stored $A$. Only the
# linear algebra differs. Every count is proportional to the number of points, so we give it per point.
# The stored product is the plain one; using its symmetry would save about two fifths of it at degree 8.

# %% tags=[]
DEGREE = 8
counted = book.run(cases.structure_counts, product(degree=[1, DEGREE], stored=[False, True]))
counted["storage"] = counted.stored.map({False: "moments", True: "stored matrix"})
book.table(counted[["degree", "storage", "assembly_flops", "run_flops"]], "Operations per point.")

# %% tags=[]
SIZES = book.pick(quick=[1_000, 10_000, 50_000], standard=[1_500, 15_000, 150_000, 1_500_000])
grid = product(points=SIZES, degree=[DEGREE], stored=[False, True])
sizes = book.run(cases.structure, grid, varies=["megabytes"])
book.show(figures.structure(sizes), "Time and memory against size.", alt="Both grow linearly")


# %% tags=[]
def stored_over_moments(runs: pd.DataFrame) -> pd.Series:
    measures = runs.select_dtypes("number")
    return measures[runs.stored].iloc[0] / measures[~runs.stored].iloc[0]


saving = stored_over_moments(counted.query("degree == @DEGREE"))
measured = stored_over_moments(sizes.query("points == @SIZES[-1]"))
for_a_line = stored_over_moments(counted.query("degree == 1"))

# %% tags=[] language="claim"
# Using the polynomial structure saves work and memory.
#
# {{ answer(tables.all_or_some(saving.run_flops > 1.1, measured.megabytes > 1.1), expect="yes") }}
# {{ require((saving.objective - 1) | abs < 1e-5 and (measured.objective - 1) | abs < 1e-5) }}
# Both give the same fit. At degree {{ DEGREE }}, a stored matrix needs {{ saving.assembly_flops | fmt(".1f") }} times the
# operations to form the normal equations, and {{ saving.run_flops | fmt(".1f") }} times over a whole
# run, which is mostly vector arithmetic. It also needs
# {{ measured.megabytes | varies(".1f") }} times the memory. We ask those last two ratios to exceed 1.1.
# For a line there is little to save: the ratio of
# operations is {{ for_a_line.run_flops | fmt(".1f") }}.

# %% [markdown] tags=[]
# ## Beyond the paper
#
# The default of `pnorm_polyfit` keeps the paper's moments, and changes what proved fragile.
#
# - **The basis.** Chebyshev polynomials satisfy $2T_jT_k = T_{j+k}+T_{|j-k|}$, so $2n-1$ moments still
#   give $A^TDA$, which is far better conditioned in that basis.
# - **The stop.** It ends on a duality gap of $10^{-9}$, never on slow progress.
# - **The steps.** For $p > 1$ it tries Newton's method on a slightly rounded objective first, which no single
#   point can block. If that falters, a predictor-corrector for (5) takes over, started well inside the
#   bounds.
# - **The points.** At large $p$ few of them matter. It first solves a small problem, of the largest
#   residuals and a sample of the rest, and checks that answer against every point. At $p = 1$ the
#   small problem holds the points nearest to a sample's fit.
#
# Here it solves the paper's problems, beside scipy's quasi-Newton method BFGS, started from least squares.

# %% tags=[]
interpolated = [(dense, 1), (dense, 8)]
problems = [("sinh", 1), ("sine_4.71", 2), *book.pick(quick=[], standard=interpolated)]
grid = [{"problem": name, "degree": d, "p": p} for name, d in problems for p in (1.1, 1.5, 1.9)]
modern = book.run(cases.against_scipy, grid, varies=["iterations"])
tables.peers(book, modern)

# %% tags=[] language="say"
# {{ require(modern.certified.all() and modern.peer_excess.min() > -1e-9) }}
# The default certifies all {{ modern | length }} optima, and BFGS beats none by over $10^{-9}$ of it.

# %% [markdown] tags=[]
# ### Weights
#
# With `weights` the objective is $\sum_i w_i|r_i|^p$. That multiplies row $i$ of $A$ and $b$ by
# $w_i^{1/p}$, so moments still give $A^TDA$. A point whose error has the size $e_i$ deserves
# $w_i = e_i^{-p}$. Here two instruments read the line $1 + 2t$, and one is a hundred times as precise.

# %% tags=["play"]
t = np.linspace(0, 1, 200)
error = np.where(np.arange(len(t)) % 10 == 0, 0.01, 1.0)
b = 1 + 2 * t + error * np.random.default_rng(0).standard_normal(len(t))
for kind, weights in {"unweighted": None, "weighted": error**-1.5}.items():
    fit = pnorm_polyfit(t, b, 1, 1.5, weights=weights)
    print(f"{kind}: intercept {fit.x[0]:.2f}, slope {fit.x[1]:.2f}")


# %% [markdown] tags=[]
# ## A variant of your own
#
# A *direction* is a function that receives Newton's system at the present iterate, and returns
# $(dx, dy, du, dv, dz_u, dz_v)$. The start, the step length and the stopping rule stay the method's.
#
# | `system.` | Meaning |
# |---|---|
# | `right` | $\rho_1, \dots, \rho_6$, with $\mu = 0$ |
# | `solve(r1, …, r6)` | The direction for any right sides, from one factorisation |
# | `step(changes)` | The step $\alpha$ that the method would take along a direction |
# | `mu`, `p`, `u`, `v`, `zu`, `zv`, `g`, `G` | The paper's $\mu$, which you may ignore, and the values above |
#
# The paper chooses $\mu$ before it sees the predictor. Mehrotra's rule asks what share of
# $u^Tz_u+v^Tz_v$ the predictor's step would leave, and takes its cube times the mean of those $2m$
# products. We add step 2's corrector, damped by that step, and run both in Table 3's old method. A stop
# over 0.01% above the optimum counts as a failure, so a false stop wins nothing.

# %% tags=["play"]
def mehrotra(system: cases.PrimalDualSystem) -> tuple:
    r1, r2, r3, r4, r5, r6 = system.right
    _, _, du, dv, dzu, dzv = predictor = system.solve(r1, r2, r3, r4, r5, r6)
    u, v, zu, zv, a = system.u, system.v, system.zu, system.zv, system.step(predictor)
    now = u @ zu + v @ zv
    reached = (u + a * du) @ (zu + a * dzu) + (v + a * dv) @ (zv + a * dzv)
    mu = (reached / now) ** 3 * now / (2 * len(u))
    return system.solve(r1, r2, r3, r4, r5 + mu - a * du * dzu, r6 + mu - a * dv * dzv)


rows = book.published("table_3").query("method == 'primal_dual_old'")
on_sinh = product(problem=["sinh"], degree=[1], method=["primal_dual_old"], p=rows.p.tolist())
judging = {"keys": ["p"], "measure": "iterations", "printed": rows, "solved": "solved"}
experiment = Experiment(cases.as_published, on_sinh, argument="direction", **judging)
mine = book.variant("Mehrotra's step", mehrotra, experiment)

# %% [markdown] tags=[]
# For a longer idea, move the function and the import of `cases` to `my_step.py`, beside this
# notebook. Then `from my_step import mehrotra` takes its place, and the rest is the same. On your own
# data, call `pnorm_polyfit(t, b, degree, p, method="primal_dual_old", direction=mehrotra)`.
#
# ## Your own problem
#
# Give a table (CSV, TSV, text or xlsx), its two columns, a degree and $p$. Set them in the parameters
# cell, or on the command line:
#
#     ipmlib reports 02 -p own_file mine.csv -p own_x date -p own_y price -p own_degree 3 -p own_p 1.2
#
# `own_p` may be `inf`. If the file can be read in two ways, the error names the option that settles
# it; give that as JSON, such as `-p own_options '{"decimal": ","}'`. The example is a made-up day of
# temperatures with a few faulty readings.

# %% tags=["own"]
series = own.read_own(own_file, own_x, own_y, own_options)
own.report_own(book, series, own_degree, own_p, own_file)

# %% [markdown] tags=[]
# ## Exercises
#
# **1. Build the Hankel matrix.** For 50 points of $[0,1]$ and any positive weights, form $A^TDA$ at
# degree 8 from its 17 moments, and check it against the product. How well conditioned is it?

# %% tags=[]

# %% tags=["solution"]
# Solution
t = np.linspace(0, 1, 50)
weights, A = 1 + t, np.vander(t, 9, increasing=True)
moments = np.array([weights @ t**k for k in range(17)])
hankel = moments[np.add.outer(range(9), range(9))]
print("equal to the product:", np.allclose(hankel, (A.T * weights) @ A))
print(f"condition number: {np.linalg.cond(hankel):.0e}")

# %% [markdown] tags=["solution"]
# The two agree, but a solve with this matrix can lose over eleven of the sixteen digits. That is why
# the default uses Chebyshev polynomials.

# %% [markdown] tags=[]
# **2. How many points make a false stop?** Fit a line to $\sinh t$ on $[-2, 2]$ by the new primal-dual
# method, as stated, with $p = 1.3$. From what size on does it stop at its start?

# %% tags=[]

# %% tags=["solution"]
# Solution
for m in (40, 400, 4_000, 40_000):
    t = np.linspace(-2, 2, m)
    fit = pnorm_polyfit(t, np.sinh(t), 1, 1.3, method="primal_dual")
    excess = abs(fit.fun / pnorm_polyfit(t, np.sinh(t), 1, 1.3).fun - 1)
    print(f"{m:6} points: {excess:.1%} above the optimum")

# %% [markdown] tags=["solution"]
# Only the largest stops at its start, since $N$ and its changes shrink as points are added.

# %% [markdown] tags=[]
# **3. Mend the start.** On 40,000 points, find a $\sigma$ that cures the false stop. It is a distance
# in the units of $b$, so try multiples of the mean $|r_i|$ at the start.

# %% tags=[]

# %% tags=["solution"]
# Solution
t = np.linspace(-2, 2, 40_000)
b = np.sinh(t)
typical = abs(b - pnorm_polyfit(t, b, 1, 2).polynomial(t)).mean()
for share in (1e-6, 1e-2, 1):
    fit = pnorm_polyfit(t, b, 1, 1.3, method="primal_dual", options={"sigma": share * typical})
    print(f"σ = {share:g} × mean |r|: objective {fit.fun:.0f}")

# %% [markdown] tags=["solution"]
# A margin near the size of the residuals reaches the optimum, which is 5613.8.

# %% [markdown] tags=[]
# ## Errata and departures
#
# | Where | Printed | Used here, and why |
# |---|---|---|
# | Section 3.1 | A negative $D$ | Its opposite, so that $A^TDA$ is positive definite. The tests check each direction against a dense solve |
# | Section 3.1 | $S = G+z_v/v-G^2/H$, in our symbols | The equal form above, which does not cancel when $\sigma$ is tiny |
# | Section 3.1 | The step keeps $dz_u$ and $dz_v$ positive, and has no upper limit | It keeps $z_u$ and $z_v$ positive, and is at most 1 |
# | Section 3.1 | Barrier sums to $n$ | $m$, the number of residuals |
# | (6) | The predictor keeps $\mu$ | $\mu = 0$, as the text says |
# | The corrector's system | No $z_v$ in the last row | Restored: the matrix is the predictor's |
# | Section 3.2 | The share of the step is both $0.99995$ and $0.9995$ | $0.99995$, as in the experiments |
# | The old methods | Cited, but not described | The start of notebook 01 with $z_u = z_v = 1$, $\mu = 10^{-3}$ divided by 10, and no $R_1$. Fitted to the printed counts |
# | Section 3 | The old predictor-corrector had none of the corrections, not even $du\,dz_u$ and $dv\,dz_v$ | It has those two. Without them it would be the old primal-dual method, and Table 4 would print Table 3's counts. So the cost that we count for the new corrector is that of $R_1$ alone |
# | Section 5 | $\beta = 10$, though section 3.1's rule for $\mu$ has no $\beta$ | The divisor of the old methods only. The paper does not list its rule for $\mu$ among the changes; we treat it as one |
# | Section 5 | The data are scaled to $[0,1]$, and cover 40 years | Only $t$ is scaled: the printed objectives need rates in percent, over 42 years |
# | $N$ | The gradient of the Lagrangian | The right side of Newton's system, with $\mu$, also evaluated at the start |
# | Tables 1 to 7 | $\sigma$, the rule for $\mu$ and $\epsilon_1$; no exact grids, and no loop for the C program | Fitted, as given above each table |
# | Tables 5 to 7 | A C program | Only the passes over $A$ are compiled (numba); vector arithmetic stays in numpy, so we store more vectors than it would |
#
# ## References
#
# - The paper, cited at the top. Numbers of equations, sections and tables are its own.
# - Cantane (2004), and Oliveira and Cantane (2004), the sources of the old methods as the paper cites
#   them. Notebook 01 follows what we take to be the second.
# - E. Contharteze Grigoletto, *Implementação eficiente dos métodos de pontos interiores especializados
#   para o problema de regressão pela norma Lp*, master's dissertation, Unicamp, 2011. It has the same
#   subject and year, and the paper probably comes from it. We have not read it.
# - Board of Governors of the Federal Reserve System, release H.15: the bank prime loan rate, daily
#   (series DPRIME).

# %% tags=[]
book.finish()
