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

# %% [markdown] tags=["summary"]
# # The continued iteration
#
# A solver for linear programs spends its time factorising matrices; this work takes a second step
# from each factorisation. That shortens some runs, as printed, but we find no overall gain beyond
# chance, on its problems or on new ones.

# %% [markdown] tags=["citation"]
# Lilian Ferreira Berti, *Continued iteration applied to interior points method* (the English title
# of a dissertation in Portuguese), Universidade Estadual de Campinas, April 2012.

# %% [markdown] tags=[]
# Can a *second* step from each Cholesky factor make fewer factorisations enough? The dissertation
# proposes one, the *iteração continuada*, adds it to the linear programming (LP) code PCx, and
# tests it on 43 large problems. The step is taken only in a *window* of iterations. Four windows
# are tried, and the last is recommended: window IV, iterations 6 to 8. Numbers of equations, tables
# and figures are the dissertation's, and its tables are model-transcribed.

# %% tags=["setup"]
import numpy as np
import pandas as pd

import ipmlib
from ipmlib.studies.continued import cases, emulation, figures, own, tables
from ipmlib.workbook import (
    Cause,
    Claim,
    Column,
    Experiment,
    Workbook,
    exact,
    plain,
    product,
    within,
)

# %% tags=["parameters"]
scale: str = "quick"  # quick | standard
case_seconds: float = 2700.0  # the budgets of one run
case_memory_gb: float = 8.0
solve_giants: bool = False  # also run the next list, at 15 to 30 minutes for each problem
giants: list[str] = ["kra30a", "ste36a"]  # of kra30a-b, ste36a-c; if changed, run at scale paper
own_file: str = ""  # an MPS file, or a folder of them
own_relax_integers: bool = False

# %% tags=["setup"]
FIGURES = ["figure_2_1", "figure_3_1", "figure_3_2"]
book = Workbook("03_continued_iteration", scale, figures=FIGURES, columns=tables.COLUMNS)
budgets = {"seconds": case_seconds, "memory_gb": case_memory_gb}
real = book.pick(quick=False, standard=True)  # the published problems, or small generated ones
QUICKEST = ["80bau3b", "fit2d", "fit2p", "maros-r7", "stocfor3", "woodw"]
QUICKEST += ["cre-a", "cre-c", "ken-11", "osa-07", "osa-14", "nl"]
light = QUICKEST if real else cases.generated(6, 8, 10)


def unsteady(run: dict) -> list[str]:
    """What rounding can move in a run. It grows in those that start early, go on long or fail.

    So it does with a fixed τ, whose steps end close to the boundary, on the osa problems, and
    with the projection on d6cube, which takes 17 or 18 iterations according to the processor.
    """
    names = ["continued_steps", "ordinary_steps", "solves", "operations"]
    chaotic = run.get("first") == 1 or not run.get("solved") or run["iterations"] > 40
    chaotic = chaotic or "tau" in run or run["problem"].startswith("osa")
    chaotic = chaotic or (run.get("projected") and run["problem"] == "d6cube")
    return [*names, "solved", "iterations", "objective"] if chaotic else names


def window_iv() -> Experiment:
    """For a variant of your own: the quick problems, or generated ones without their files."""
    at_hand = real and all(map(cases.available, light))
    grid = product(problem=light if at_hand else cases.generated(6, 8, 10), first=[6], last=[8])
    printed = book.published("table_3_2").query("variant == 'IC-IV'") if at_hand else None
    measured = {"keys": ["problem"], "measure": "iterations", "solved": "solved"}
    return Experiment(emulation.pcx_run, grid, "direction", printed=printed, **measured)


# %% tags=["nbval-ignore-output"]
book.findings()

# %% [markdown] tags=[]
# ## The idea
#
# Take an $m\times n$ matrix $A$, right-hand sides $b$ and costs $c$. A linear program and its dual
# are
#
# $$\min\ c^Tx\quad\text{with}\quad Ax=b,\ x\ge0; \tag{1.1}$$
#
# $$\max\ b^Ty\quad\text{with}\quad A^Ty+z=c,\ z\ge0. \tag{1.2}$$
#
# With $m=2$, the dual's feasible points $y$ form a polygon, and each slack $z_j$ is zero on one of
# its edges. An early interior method, dual affine scaling, factorises a matrix, finds a direction,
# and walks until some $z_j$ is nearly zero. That component *blocks* the step. If we now hold $z_j$
# fixed, we get a direction that slides along the edge, and it needs only the factor at hand. The
# dissertation credits this idea to Oliveira, Lyra and Correia.

# %% tags=[]
normals = np.array([[-1, 0, -1, -0.35, 0.1, 0.7, 1], [0, -1, 0.55, 1, 1, 1, 0.1]])
polygon = normals, np.array([0.3, 1]), np.array([0, 0, 1.1, 3.3, 5.1, 9.3, 9.2])  # A, b and c
paths = {
    name: cases.dual_affine_path(*polygon, np.array([0.5, 0.6]), continued)
    for name, continued in [("Plain", False), ("Continued", True)]
}
book.figure(
    "figure_2_1",
    figures.dual_paths(*polygon, paths),
    "Dual affine scaling on a polygon of our own.",
    alt="Two paths to a polygon's best corner; the continued one slides along the blocking edges",
)

# %% tags=[] language="say"
# Each step goes 90% of the way to the boundary. Here {{ paths.Continued | length }} factorisations
# do the work of {{ paths.Plain | length }}. Does the trick still pay in a modern primal-dual
# method, with thousands of edges nearby?

# %% [markdown] tags=[]
# ## The method
#
# ### An ordinary iteration
#
# Mehrotra's predictor-corrector method (**Algorithm 3**) keeps $x>0$ and $z>0$, and drives three
# things to zero: the residuals $r_p=b-Ax$ and $r_d=c-A^Ty-z$, and the *complementarity*
# $\gamma=x^Tz$. Write $X$ and $Z$ for the diagonal matrices of $x$ and $z$. Every direction solves
# Newton's system for some target $r_c$:
#
# $$A\,dx=r_p,\qquad A^Tdy+dz=r_d,\qquad Z\,dx+X\,dz=r_c. \tag{1.32}$$
#
# With $D=Z^{-1}X$ and $M=ADA^T$, which is the matrix that is factorised, the solution is
#
# $$\begin{aligned} dy&=M^{-1}\big(r_p+AD(r_d-X^{-1}r_c)\big),\\
# dx&=D\,(A^Tdy-r_d+X^{-1}r_c),\\ dz&=X^{-1}(r_c-Z\,dx). \end{aligned} \tag{1.34}$$
#
# Along a direction, let $\rho_p$ be the longest step, at most 1, that keeps $x\ge0$, and $\rho_d$
# the same for $z$. The complementarity there is $\tilde\gamma=(x+\rho_p\,dx)^T(z+\rho_d\,dz)$. If
# $\rho_p<1$, the $x_i$ that reaches zero is the primal *blocker*. If $\rho_d<1$, the $z_j$ that
# reaches zero is the dual blocker.
#
# 1. **Predict.** Solve with $r_c=-Xz$. Stepping along this direction alone would be primal-dual
#    affine scaling, **Algorithm 1**.
# 2. **Centre.** From the predictor's $\tilde\gamma$, set $\mu=(\tilde\gamma/\gamma)^3\,\gamma/n$.
# 3. **Correct.** Solve with $(r_c)_k=\mu-x_kz_k-dx_k\,dz_k$ for each $k$, where $dx$ and $dz$ are
#    the predictor's. The result is the iteration's direction.
# 4. **Step.** Move $x$ by $\alpha_p\,dx$, and $y$ and $z$ by $\alpha_d\,dy$ and $\alpha_d\,dz$. A
#    side with no blocker takes the length 1. Otherwise $\alpha_p=\tau_p\rho_p$ and
#    $\alpha_d=\tau_d\rho_d$.
#
# The fractions $\tau$ leave each blocker's product at a tenth of the average. With $\rho$ and
# $\tilde\gamma$ those of the corrected direction,
#
# $$\tau_p=1-\frac{0.1\,\tilde\gamma/n}{x_i\,(z_i+\rho_d\,dz_i)},\qquad
# \tau_d=1-\frac{0.1\,\tilde\gamma/n}{z_j\,(x_j+\rho_p\,dx_j)}.$$
#
# Each is then clipped to lie between 0.9 and $1-10^{-6}$, and is 0.9 if its denominator is zero.
#
# ### The continued step
#
# In the window's iterations, **Algorithm 5** now takes a second step. From here on, $x$, $z$,
# $\gamma$ and the residuals are those of the *new* point, but $D$ and $M$ are the *old* ones. Call
# the primal direction just used $\overline{dx}$. We want the nearest direction that moves neither
# of its blockers:
#
# $$\begin{gathered} \min\ \big\|D^{-1/2}(dx-\overline{dx})\big\|^2\quad\text{with}\\
# A\,dx=r_p,\quad dx_i=0,\quad dx_j=(r_c)_j/z_j. \end{gathered} \tag{2.10}$$
#
# By the last equation of (1.32), the condition on $dx_j$ makes $dz_j=0$. Let $e_k$ be the $k$th
# unit vector. Then $q_k=e_k-DA^TM^{-1}Ae_k$ is the least change that moves component $k$ and leaves
# $A\,dx$ alone. The dissertation's *closed forms*, (2.16) to (2.22), amount to
#
# $$dx=\overline{dx}+\lambda_iq_i+\lambda_jq_j,$$
#
# where the two numbers $\lambda$ solve the two conditions on $dx_i$ and $dx_j$. If only one side
# has a blocker, the other's term and condition are dropped. If neither has, or if $i=j$, there is
# no continued step. The rest of the direction comes from complementarity and from least squares:
#
# $$dz=X^{-1}(r_c-Z\,dx),\qquad dy=M^{-1}AD\,(r_d-dz). \tag{2.32}$$
#
# These formulas replace (1.34) in steps 1 to 3, with the same $\overline{dx}$ both times and with
# $\tilde\gamma/\gamma$ capped at 1. Step 4 then gives two lengths, and $x$, $y$ and $z$ all move by
# the smaller. The price is three more solves with $M$, or two if there is one blocker, and no
# factorisation.
#
# **There are two readings.** The closed forms keep $A\,dx=A\,\overline{dx}$, which is the residual
# from *before* the ordinary step, so they do not quite solve (2.10). Our *projection* does: for one
# more solve, it first adds $DA^TM^{-1}(r_p-A\,\overline{dx})$ to $\overline{dx}$. We use the closed
# forms, as printed, unless we say otherwise.
#
# **Upper bounds** (**Algorithms 2, 4 and 6**) are written $x+s=u$, with slacks $s\ge0$, multipliers
# $w\ge0$, and their diagonal matrices $S$ and $W$. Now $r_d=c-A^Ty-z+w$, there is a residual
# $r_u=u-x-s$, and $D=(X^{-1}Z+S^{-1}W)^{-1}$. The pairs $s_k$, $w_k$ are treated like the pairs
# $x_k$, $z_k$: they can block, they add to $\gamma$ and to the number $n$ that divides it, and they
# get a target $r_t$, formed like $r_c$. In (1.34), add $S^{-1}(r_t-Wr_u)$ to $r_d$. Every direction
# is completed by
#
# $$ds=r_u-dx,\qquad dw=S^{-1}(r_t-W\,ds).$$
#
# In the continued step, a blocking $s_i$ asks for $dx_i=(r_u)_i$, a blocking $w_j$ asks for
# $dx_j=(r_u)_j-(r_t)_j/w_j$, and (2.32) has $r_d-dz+dw$.
#
# Here is the library's loop, which all the variants share, and the continued direction. In the
# code, `primal` is $(x,s)$, `dual` is $(z,w)$, and `target` is $r_c$. The loop's `_continued` asks
# `variant.direction` for a direction, and steps along it.

# %% tags=[]
book.source("ipmlib.linear.interior.iterates")

# %% tags=[]
book.source("ipmlib.linear.newton.continued_direction")

# %% [markdown] tags=[]
# ### What PCx supplies
#
# The dissertation states no start and no stop, since PCx has its own. Counts of iterations depend
# on such details, so we took them from PCx's public source. None was fitted to a printed number.
#
# - **Presolve.** Slacks turn all rows into equations. Then, until nothing changes, we remove empty
#   and duplicate rows and columns, rows that fix their variables, and variables that occur in one
#   row which keeps them within their bounds.
# - **Scaling.** Rows and columns are scaled so as roughly to minimise the sum of $(\ln|a|)^2$ over
#   the nonzeros $a$ of $A$. This is skipped if its mean is below 0.1 already.
# - **Free variables** are split into a difference of two. After each iteration the smaller of the
#   two is moved to between 10 and 100.
# - **Start.** Take $y=(AA^T)^{-1}Ac$, $z=(c-A^Ty)/2$ and $x=A^T(AA^T)^{-1}b$. Add
#   $\max(-1.5\min_kx_k,\ 0.01)$ to every $x_k$, and likewise for $z$. Then, from these shifted
#   values, add $\gamma/(2\sum_kz_k)$ to every $x_k$ and $\gamma/(2\sum_kx_k)$ to every $z_k$. With
#   upper bounds, $x$ is the solution of $Ax=b$ nearest to $u/2$ (to 0 where there is no bound),
#   $s=u-x$ and $w=-z$.
# - **Success.** The relative residuals $\|r_p\|/\max(1,\|b\|)$ and $\|r_d\|/\max(1,\|c\|)$ are
#   below $10^{-8}$, and $\gamma/n<10^{-10}(1+|c^Tx|)$.
# - **Failure.** The *merit* is the sum of those residuals and $|c^Tx-b^Ty|/\max(1,\|b\|,\|c\|)$. A
#   run fails if that grows to $10^5$ times its least value, or if its least value has not halved in
#   30 iterations. It also fails if, while it is infeasible, the larger residual over $\gamma$ grows
#   a millionfold, and after 100 iterations.
#
# ### A case small enough to follow
#
# Two plants, which can make 35 and 60 units, supply three markets that need 32, 30 and 27. A unit
# costs 2, 4 and 5 to ship from the first plant, and 3, 1 and 7 from the second. The variables are
# these six shipments and the two unused capacities. All of $A$'s nonzeros are 1, so nothing is
# scaled, and we turn presolve off. We solve it without and with the window 1 to 2, and then with
# that window and an upper bound of 25 on every variable.

# %% tags=[]
supply, demand = np.kron(np.eye(2), np.ones(3)), np.tile(np.eye(3), 2)  # the shipments in each row
A = np.block([[supply, np.eye(2)], [demand, np.zeros((3, 2))]])
program = {"c": [2, 4, 5, 3, 1, 7, 0, 0], "A_eq": A, "b_eq": [35, 60, 32, 30, 27]}
early = {"method": "pcx-continued", "window": (1, 2), "presolve": False}
small = {
    "plain": ipmlib.linprog(**program, method="pcx", presolve=False),
    "continued": ipmlib.linprog(**program, **early),
    "bounded": ipmlib.linprog(**program, **early, bounds=(0, 25)),
}
book.table(tables.trace(small), "Each iteration of the three runs.")

# %% tags=[] language="say"
# {% set gained, usual = small.continued.history[0].fun, small.plain.history[0].fun %}
# {{ require(gained < usual, small.continued.nit > small.plain.nit) }}
# The objective $c^Tx$ and the dual residual, here $\|r_d\|/(1+\|c\|)$, are those at the end of the
# iteration. The first continued step gains a good deal: {{ gained | fmt(".1f") }} against
# {{ usual | fmt(".1f") }}, where the optimum is {{ small.plain.fun | fmt(".0f") }}. Yet the run
# takes {{ small.continued.nit }} iterations, not {{ small.plain.nit }}. There is a price: (2.32) meets
# $A^Tdy+dz=r_d$ only in the least-squares sense, so a continued step can undo feasibility that the
# ordinary steps had gained. The closed forms disturb $r_p$ too; see exercise 1.
#
# **Try it.** Change the window, or the problem. The families are `staircase`, `flow`, `mixed` and
# `assignment`, and the number is a size.

# %% tags=["play"]
model = cases.load("staircase 20")
played = {
    "affine scaling": ipmlib.solve_lp(model, method="affine"),
    "plain": ipmlib.solve_lp(model, method="pcx"),
    "continued": ipmlib.solve_lp(model, method="pcx-continued", window=(6, 8)),
}
book.show(figures.progress(played), "Your runs.", alt="The gap and dual residual by iteration")

# %% [markdown] tags=[]
# ## The published tables and figures
#
# ### Table 3.1: the problems
#
# Of the 43 problems, 25 are public files. Another 11 are relaxations of quadratic assignment
# problems (QAP), which we build from QAPLIB's matrices in Padberg and Rijal's form. We could get no
# copy of the other seven. The quick scale runs small generated programs instead, which are never
# compared with print.
#
# The table gives each problem's size after presolve, with slacks counted as columns, and the
# density of $L+L^T$, where $L$ is the Cholesky factor. These are inputs: they check that we solve
# the same problems, and say nothing of the continued step. We order the rows by multiple minimum
# degree, as PCx does, or on the five largest QAP problems by its quicker, approximate form.

# %% tags=[]
listed = book.published("table_3_1").set_index("problem").collection
found = [name for name in listed.index if cases.collection(name)] if real else light
rough = {name: {"rough_order": True} for name in cases.GIANTS}
grid = [{"problem": name} | rough.get(name, {}) for name in found]
sized = book.run(emulation.pcx_size, grid, **budgets, long=lambda case: case["problem"] == "pds-20")

# %% tags=[]
identified = Cause(
    "We chose the QAP model, and the files for the Gonçalves problems, by these sizes.",
    lambda row: listed.get(row["problem"]) in ("Qaplib", "Goncalves"),
)
alike = within(relative=0.1, why="an ordering depends on how the rows come")
alike = alike.provided(
    "we built the model, or the digits are the same",
    lambda row: (
        listed[row["problem"]] == "Qaplib"
        or round(row["cholesky_density"], 5) == row["cholesky_density_printed"]
    ),
)
why = tables.size_causes()
INPUTS = {
    "rows": Column(rule=exact(), explained=why["rows"], fitted=identified, input=True),
    "cols": Column(rule=exact(), explained=why["cols"], fitted=identified, input=True),
    "cholesky_density": Column(rule=alike, explained=why["cholesky_density"], input=True),
}
title = "The test problems after presolve."
sizes = book.compare("table_3_1", title, sized, keys=["problem"], columns=INPUTS, fold=not real)

# %% [markdown] tags=[]
# ### Table 3.2: the experiment
#
# Each problem is solved five times: by the *baseline*, our PCx with no continued step, and with
# each of the four windows. Those are iterations 1–5 (IC-I), 5–10 (IC-II), 1–10 (IC-III) and 6–8
# (IC-IV), where IC stands for *iteração continuada*. As in the dissertation, Gondzio's correctors
# (below) are off. We leave out kra30a-b and ste36a-c, on which each printed run took hours.
#
# **Failures are counted as the dissertation counts them**, in all our summaries: apart. A run has
# *fewer* or *more* iterations only if both it and the baseline reach the optimum, and a share is of
# all the problems, failures included.

# %% tags=[]
WINDOWS = {name: {"first": first, "last": last} for name, (first, last) in cases.WINDOWS.items()}
LONG = ["pds-20", "els19", "scr20", "rou20"]


def experiment(problems: list[str], variants: dict[str, dict]) -> pd.DataFrame:
    grid = [{"problem": name} | options for name in problems for options in variants.values()]
    marks = {"long": lambda case: case["problem"] in LONG, "varies": unsteady}
    runs = book.run(emulation.pcx_run, grid, **budgets, **marks)
    return runs.assign(variant=list(variants) * len(problems))


runs = experiment([name for name in found if name not in cases.GIANTS], {"PCx": {}} | WINDOWS)
counts = tables.wide(runs)  # a row for each problem, and NaN for a failure

# %% [markdown] tags=[]
# Window IV was chosen *after* the other three had been tried on these problems, so a fair test of
# it needs new ones. We take the rest of the Netlib collection, mostly below the dissertation's
# threshold of 5,000 columns. There we also run our projection, and a fixed $\tau$. The algorithms
# are printed with a fixed fraction of no stated value, and we chose 0.9995.

# %% tags=[]
held_out = cases.netlib(but=found) if real else cases.generated(4, 5, 7, 9, 11)
IV, PROJECTED, FIXED = WINDOWS["IC-IV"], {"projected": True}, {"tau": 0.9995}
fresh = experiment(held_out, {"PCx": {}, "IC-IV": IV, "IC-IV, projection": IV | PROJECTED})
fixed = experiment(held_out, {"PCx": FIXED, "IC-IV, fixed τ": IV | FIXED})

# %% [markdown] tags=[]
# First, is our baseline really like PCx? The file `data/reference/pcx_counts.csv` holds the counts
# that PCx 1.1 itself gives on our files. It has no continued step, so it can check only the
# baseline.

# %% tags=[]
printed = tables.printed_runs(book.published("table_3_2"))
printed_counts, pcx = tables.wide(printed), tables.real_pcx().iterations
sets = {"Table 3.1's": counts.PCx, "the others": tables.wide(fresh).PCx}
likeness = tables.agreement({name: (ours, pcx) for name, ours in sets.items()})
if real:
    book.table(likeness, "Our baseline's counts against PCx's. Two failures agree.", name="pcx")

# %% tags=[] language="say"
# {% if real %}{{ require(likeness.within_one.sum() >= 0.9 * likeness.problems.sum()) }}
# It is: we are within one iteration of PCx on {{ likeness.within_one.sum() }} of
# {{ likeness.problems.sum() }} problems.
# {% for name in pcx.index if name in counts.index and abs(counts.PCx[name] - pcx[name]) > 2 %} On
# {{ name }} we take {{ counts.PCx[name] | int }} against {{ pcx[name] | int }}, and do not know
# why. {% endfor %}What we do not copy is PCx's Cholesky code, with its own rounding and treatment of
# tiny pivots.{% else %}Generated programs cannot show that.{% endif %}

# %% [markdown] tags=[]
# So a count is close only within one iteration. We rank the windows as the text does from
# this table: by the number of problems that each shortens, and by its failures.

# %% tags=[]
COUNTS = Column(
    rule=tables.or_both_fail(within(absolute=1, why="as near as we come to PCx itself")),
    explained=Cause(
        "PCx itself, run on our file, gives our count.",
        lambda row: row["variant"] == "PCx" and pcx.get(row["problem"]) == row["iterations"],
    ),
    tried="Our μ, τ and blockers follow PCx (see the errata), and a few baselines differ too.",
    varies=True,
)

# %% tags=[]
effect, others = tables.effects(runs), ["IC-I", "IC-II", "IC-III"]
best, rest = effect.loc["IC-IV"], effect.loc[others]
leads = best.fewer > rest.fewer.max() and best.failures <= rest.failures.min()
table_3_2 = book.compare(
    "table_3_2",
    "Iterations without and with the continued step.",
    tables.with_failures(runs, runs.solved.eq(False) & runs.outcome.eq("done")),
    printed=tables.printed_text(book.published("table_3_2", text=True)),
    keys=["problem", "variant"],
    across="variant",
    columns={"iterations": COUNTS, "seconds": None},
    conclusion=Claim("Window IV is the best of the four windows.", leads if real else "untested"),
    fold=not real,
)

# %% tags=[]
windows, theirs = list(WINDOWS), printed_counts.reindex(counts.index)
miss, idle = (theirs[windows].sub(t, axis=0).abs().stack() for t in (counts[windows], counts.PCx))
our_change, their_change = (t[windows].sub(t.PCx, axis=0).stack() for t in (counts, theirs))

# %% tags=[] language="say"
# {% if real %}{% set correlation = our_change.corr(their_change, method="spearman") %}
# {{ require(miss.le(1).sum() < 1.5 * idle.le(1).sum(), correlation > 0.3) }} What do these marks
# prove? The baseline's show that we imitate PCx. But a continued step that did nothing would give
# {{ idle.eq(0).sum() }} of the windows' printed counts exactly and {{ idle.le(1).sum() }} within one;
# ours gives {{ miss.eq(0).sum() }} and {{ miss.le(1).sum() }}. So the windows' marks say little of
# the step. Better evidence: our changes from the baseline have a rank correlation of
# {{ correlation | fmt(".2f") }} with the printed changes. Window IV's lead is narrow: it shortens
# {{ best.fewer | int }} runs, and the next window {{ rest.fewer.max() }}.{% endif %}
#
# The table prints seconds too. Ours are processor time on one thread, with presolve and without
# reading. The machines differ, so only ratios between variants mean anything.

# %% tags=[]
layout = {"formats": {"printed": ".2f", "ours": ".2f"}, "volatile": ["ours"], "fold": True}
book.table(tables.seconds(runs, printed), "The seconds of Table 3.2.", name="seconds", **layout)

# %% [markdown] tags=[]
# The next table sums up each window against its own baseline. The *sign test* gives the chance $p$
# of so uneven a split between fewer and more iterations, if both were equally likely. Ratios are
# geometric means over the problems that both variants solve. *Operations* are those of the
# factorisations and solves, and unlike seconds they do not depend on how busy the machine was. The
# projection's rows cover twelve cheap problems, and the printed rows the problems that we ran.

# %% tags=[]
projections = {name: window | PROJECTED for name, window in WINDOWS.items()}
projected = experiment(light, {"PCx": {}} | projections)
same_in_print = printed[printed.problem.isin(counts.index)] if real else printed
their_effect = tables.effects(same_in_print)
results = {"closed forms": effect, "projection": tables.effects(projected), "printed": their_effect}
book.table(pd.concat(results, names=["runs"]), "Each window against its baseline.", name="windows")
all_43 = tables.printed_runs(book.published("table_3_2").query("variant in ['PCx', 'IC-IV']"))
whole, their_times = tables.effects(all_43).loc["IC-IV"], tables.wide(all_43, "seconds")


# %% tags=[] language="say"
# {% set first, third = effect.loc["IC-I"], effect.loc["IC-III"] %}
# In print, window IV is the quicker on {{ their_times["IC-IV"].lt(their_times.PCx).sum() }} of all
# {{ whole.problems | int }} problems, which bears out the dissertation's "about 51%". But the
# printed gain is small: in the mean, it takes {{ whole.iterations_ratio | fmt(".2f") }} times the
# iterations and {{ whole.seconds_ratio | fmt(".2f") }} times the time. The dissertation finds the
# first iterations the worst for continuing. In our runs window I adds iterations on
# {{ first.more | varies(".0f") }} problems and saves them on {{ first.fewer | varies(".0f") }}; for
# window III the numbers are {{ third.more | varies(".0f") }} and {{ third.fewer | varies(".0f") }}.

# %% [markdown] tags=[]
# ### Table 3.3: the summary
#
# The printed shares refer to all 43 problems, and ours to those that we ran. Whether a count rises
# or falls by one is largely chance, so we treat the shares as samples, and allow one standard
# error of their difference. That is 10 to 13 points, and so a weak test. The text draws one conclusion
# from this table, and it turns on [one problem](#The-osa-problems,-and-co9), co9.

# %% tags=[]
def share(name: str) -> Column:
    rule, recount = tables.sampled(1), tables.shares(theirs).set_index("variant")
    subset = Cause(
        "On just the problems that we ran, Table 3.2's share is within the rule's margin of ours.",
        lambda row: rule.test(str(recount[name][row["variant"]]), row[name], row),
    )
    return Column(rule=rule, explained=subset, tried="It differs on the same problems too.")


misprint = tables.tenfold_failures(book.published("table_3_2"))
failures = Column(rule=exact(), explained=misprint, tried="Table 3.2 shows which runs fail.")
lost = counts["IC-IV"].isna()  # where the baseline fails too, our Cholesky code may be to blame
undecided = not real or (lost.any() and counts.PCx[lost].isna().all())
rescued = "untested" if undecided else not lost.any() and counts.PCx.hasnans
shares = tables.shares(counts).assign(archived="archived" in runs)
table_3_3 = book.compare(
    "table_3_3",
    "How often each window changes the count.",
    shares if real else shares[:0],
    printed=book.published("table_3_3", text=True).filter(regex="variant|percent|note"),
    keys=["variant"],
    columns={name: share(name) for name in tables.SHARES[:2]} | {"failure_percent": failures},
    conclusion=Claim("Window IV solves every problem, and PCx does not.", rescued),
    fold=not real,
)

# %% [markdown] tags=[]
# ### Figures 3.1 and 3.2: performance profiles
#
# Divide each run's cost by the least cost of any variant on that problem. A Dolan–Moré profile
# shows the share of problems on which this ratio is at most a given number. A curve's height at 1
# is the share on which that variant is best, and its height at the far right is the share that it
# solves. On all 43 problems, the dissertation reads 61% for window IV at 1 in Figure 3.1. We timed
# each run once, so no answer rests on our seconds.

# %% tags=[]
for item, measure in {"figure_3_1": "iterations", "figure_3_2": "seconds"}.items():
    book.figure(
        item,
        figures.profiles(tables.wide(same_in_print, measure), tables.wide(runs, measure), measure),
        f"Performance profiles of {measure}.",
        alt=f"Rising step curves of {measure} for five variants, in print and in our runs",
        not_run="" if real else "Generated programs stand in for the published ones.",
    )

# %% [markdown] tags=[]
# ## The claims
#
# ### Is it faster?
#
# We call a gain real if the sign test gives $p<0.05$ in its favour and the operations fall. Here is
# window IV on the new problems, which had no part in choosing it.

# %% tags=[]
test = pd.concat([tables.effects(fresh), tables.effects(fixed)])
book.table(test, "Window IV against the baseline with the same step rule.", name="new_problems")
plain_runs = fresh[fresh.variant == "PCx"]
lengthy = plain_runs.problem[plain_runs.iterations >= 16]
long_runs = tables.effects(fresh[fresh.problem.isin(lengthy)])

# %% tags=[] language="say"
# In a short run, iterations 6 to 8 are among the last, where the dissertation warns against
# continuing. None of its own problems takes under 16 iterations. Of our
# {{ long_runs.problems["IC-IV"] | varies }} new problems that take as many, window IV saves
# iterations on {{ long_runs.fewer["IC-IV"] | varies }}, adds them on
# {{ long_runs.more["IC-IV"] | varies }} and fails on {{ long_runs.failures["IC-IV"] | varies }}.
#
# {% set rigid = test.loc["IC-IV, fixed τ"] %}{{ require(rigid.more > 2 * rigid.fewer) }}
# With a fixed fraction, as the algorithms are printed, window IV does clear harm. It adds
# iterations on {{ rigid.more | varies(".0f") }} problems and saves them on
# {{ rigid.fewer | varies(".0f") }}. So our adaptive rule is the kinder reading.

# %% tags=[]
same = "ours, same\nproblems" if real else "ours,\ngenerated"
groups = {"printed": tables.wide(same_in_print), same: counts, "ours, new": tables.wide(fresh)}
book.show(
    figures.changes(groups, "IC-IV"),
    "What window IV does to the count, and how often it fails.",
    alt="Bars of problems with fewer iterations, more, or neither: printed, ours, and new ones",
    cover=True,
    name="changes",
)

# %% tags=[]
new, in_print = test.loc["IC-IV"], their_effect.loc["IC-IV"]
gains = [row.p < 0.05 and row.fewer > row.more and row.operations_ratio < 1 for row in (best, new)]
low, high = tables.ratio_interval(counts["IC-IV"], counts.PCx)

# %% tags=[] language="claim"
# With the continued step in iterations 6 to 8, the method performs better than PCx without it.
#
# {{ answer(tables.all_or_some(*gains), expect="no") }}
# We find no gain beyond chance. On {{ counts | length }}
# {{ "of the dissertation's" if real else "generated" }} problems, window IV takes
# {{ best.iterations_ratio | varies(".2f") }} times the iterations (95% interval
# {{ low | varies(".2f") }} to {{ high | varies(".2f") }}) and
# {{ best.operations_ratio | varies(".2f") }} times the operations. On
# {{ held_out | length }} other {{ "Netlib" if real else "generated" }}
# problems it saves iterations on {{ new.fewer | varies(".0f") }} and adds them on
# {{ new.more | varies(".0f") }}; it fails on {{ new.failures | varies(".0f") }}, and the baseline
# on {{ plain_runs.solved.eq(False).sum() | varies }}.

# %% [markdown] tags=[]
# ### How often does it help, and is window IV the best?
#
# A majority can be tested only on problems where the printed table has one. For the second claim we
# use the dissertation's measures: does window IV's profile start highest, and does none solve more?

# %% tags=[]
our_rate, their_rate = (100 * row.fewer / row.problems for row in (best, in_print))
often = our_rate > 50 if real and their_rate > 50 else "untested"
first_place, solved = tables.best_share(counts), counts.count()
efficient = first_place["IC-IV"] > first_place.drop("IC-IV").max()
robust = solved["IC-IV"] == solved.max()
foremost = tables.all_or_some(efficient, robust) if real else "untested"

# %% tags=[] language="claim"
# That window saves iterations and time on most problems, about 51%.
#
# {{ answer(often, expect="untested") }}
# It saves iterations on {{ best.fewer | varies(".0f") }} of our {{ counts | length }}
# {{ "" if real else "generated" }} problems, or {{ our_rate | varies(".0f") }}%, and adds them on
# {{ best.more | varies(".0f") }}; the sign test gives p = {{ best.p | varies(".2g") }}.
# {% if real %}{{ require(our_rate < 50, their_rate < 50) }} That is no majority, but on these problems neither
# is the printed rate, {{ in_print.fewer | int }} or {{ their_rate | fmt(".0f") }}%. The
# dissertation's majority rests on problems that we lack or leave out.{% endif %}

# %% tags=[] language="claim"
# That window is the most efficient and the most robust of the five variants.
#
# {{ answer(foremost, expect={"quick": "untested", "standard": "partly"}) }}
# It needs the fewest iterations on {{ first_place["IC-IV"] | varies(".0%") }} of our
# {{ "" if real else "generated" }} problems, the next window on
# {{ first_place[others].max() | varies(".0%") }}, and the baseline on
# {{ first_place.PCx | varies(".0%") }}; ties count for each. It solves
# {{ solved["IC-IV"] | varies }} problems, and the baseline solves {{ solved.PCx | varies }}.
# {% if real %}{{ require(first_place.drop("PCx").idxmax() == "IC-IV", robust, not efficient) }}
# So it leads the other windows, but not the baseline.{% endif %}

# %% [markdown] tags=[]
# ### The osa problems, and co9
#
# The largest printed saving, 12 iterations, is on osa-60. We have only its three smaller relatives.
# And co9 is the one problem that PCx fails to solve, and window IV solves in print. We run these
# under both readings, and also by the library's own predictor-corrector, which regularises $D$ and
# refines each direction.

# %% tags=[]
if real:
    special = ["osa-07", "osa-14", "osa-30", "co9"]
    grid = product(problem=special, variant=["PCx"])
    regularised = book.run(cases.run, grid, **budgets, varies=unsteady)
    other = experiment(special, {"projection": projections["IC-IV"]})
    close_up = tables.close_up(printed_counts, counts, other, regularised)
    book.table(close_up.astype(object).fillna("fails"), "Iterations on these.", name="osa_and_co9")

# %% tags=[] language="claim"
# It solves one problem, co9, that the plain method cannot.
#
# {{ answer(rescued, expect="untested") }}
# {% if real %}{% set solves = close_up.loc["co9"].notna() %}
# {{ require(counts.loc["co9"].isna().all(), not solves.projection, solves["regularised baseline"]) }}
# Our baseline fails on co9, as PCx does, but so does window IV under both readings. The trouble is
# numerical: regularised, the plain method solves it. Such an ending depends on the Cholesky code,
# and ours is not PCx's, so we do not hold it against the dissertation.
# {% else %}Generated programs cannot test this.{% endif %}

# %% [markdown] tags=[]
# ### Why not continue at every iteration?

# %% tags=[]
always = experiment(light, {"always": {"first": 1, "last": 100}})
failed = always.solved.eq(False)

# %% tags=[] language="claim"
# Taken at every iteration, it prevents convergence on every test problem.
#
# {{ answer(tables.all_or_some(failed.mean() > 0.5, failed.all()), expect="yes") }}
# The solver fails on {{ failed.sum() | varies }} of the {{ failed | length }}
# {{ "" if real else "generated" }} problems tried.

# %% [markdown] tags=[]
# The dissertation blames numerical instability, once some variables have become tiny. We see two
# more things that work against the continued step at any iteration. It is short, presumably since
# holding two components leaves all the others that were *nearly* blocking. And it can spoil the
# dual residual, as in the small case.

# %% tags=[]
example = cases.load("flow 40")
histories = {
    "baseline": ipmlib.solve_lp(example, method="pcx"),
    "window IV": ipmlib.solve_lp(example, method="pcx-continued"),
    "always": ipmlib.solve_lp(example, method="pcx-continued", window=(1, 20), maxiter=20),
}
taken = runs[runs.variant == "IC-IV"]
book.show(
    figures.step_lengths(taken, histories),
    "Step lengths in window IV; and the dual residual on one generated flow problem.",
    alt="Distributions of ordinary and continued step lengths, and dual residuals by iteration",
)

# %% tags=[] language="say"
# The median continued step is
# {{ np.median(tables.steps(taken, "continued_steps")) | varies(".3f") }}, and the median of
# $\min(\alpha_p,\alpha_d)$ before it is {{ np.median(tables.steps(taken, "ordinary_steps")) | varies(".2f") }}.

# %% [markdown] tags=[]
# ## The dependable default, and today's peers
#
# The default of `ipmlib.solve_lp` and `ipmlib.linprog` is Mehrotra's method (1992) with Gondzio's
# correctors (1996). Their step rules are heuristics with no proof of convergence, so a status rests
# on evidence alone. The numbers are those in the comments of `ipmlib/linear/`; see `default.py`.
#
# 1. **Scale** by the powers of two that bring entries, costs and bounds nearest 1 (Curtis and Reid).
# 2. **Presolve** with HiGHS, whose verdicts are only hints; but not from 50 to 5,000 entries.
# 3. **Choose** the standard form of the model, or of its dual if that factor is cheaper.
# 4. **Start** from the $x$ and $z$ of least norm, with each component raised well above zero.
# 5. **Iterate:** factorise $ADA^T$, predict, correct with the exponent 5 in (1.37), add up to six
#    centrality correctors, refine, and step by Mehrotra's rule.
# 6. **Stop** when the gap is within `tol`, and each row and column within 100 `tol`, on the model
#    before presolve; or when the iterates diverge or cease to improve.
# 7. It is **optimal** if, within three more iterations, the residuals fall to rounding level (or,
#    on a large model, the gap does).
# 8. If feasibility is in doubt, minimise the rows' total violation. It is **infeasible** if the
#    multipliers combine the rows into one that no $x$ within its bounds can meet (Farkas).
# 9. If boundedness is in doubt, minimise the cost over the directions that no row or bound limits.
#    It is **unbounded** if a point is feasible and the cost falls along such a ray.
# 10. With neither proof, a point that passed step 6 is optimal, unless presolve or its multipliers
#     dispute it. Failing that, run twice more, with Mehrotra's own start and exponent: without far
#     bounds or presolve; then in the given units, by LU if small. Else it has **stalled**.
#
# On the twelve cheap problems, we compare four rivals with the plain predictor-corrector. It has
# the library's own rules here, as do the first two rivals.
#
# - **guarded** adds an acceptance test, which the dissertation names as future work. It tries our
#   projection at every iteration. It keeps the step only if complementarity falls, and neither
#   residual outgrows the worst of the gap and the residuals before it.
# - **Gondzio**'s centrality correctors also reuse the factor, but they lengthen the *first* step
#   and keep the linear equations exact.
# - **default** is the above, and **HiGHS** that library's interior-point method without crossover.

# %% tags=[]
RIVALS = ["PCx", "guarded", "Gondzio", "default", "HiGHS"]  # "PCx" is method="mehrotra"
grid = product(problem=light, variant=RIVALS)
rival_runs = book.run(cases.run, grid, **budgets, varies=unsteady)
book.table(rivals := tables.effects(rival_runs), "Against the plain method.", name="rivals")
tested = rival_runs[rival_runs.variant == "guarded"]
kept = len(tables.steps(tested, "continued_steps")) / tested.iterations.sum()

# %% tags=[] language="say"
# {% set guarded, gondzio = rivals.loc["guarded"], rivals.loc["Gondzio"] %}
# {{ require(guarded.failures == 0, gondzio.solves_ratio < guarded.solves_ratio) }}
# The guarded method keeps {{ kept | varies(".0%") }} of its continued steps, and never fails. It takes
# {{ guarded.iterations_ratio | varies(".2f") }} times the iterations, for
# {{ guarded.solves_ratio | varies(".1f") }} times the solves. Gondzio's correctors take
# {{ gondzio.iterations_ratio | varies(".2f") }} times the iterations, for only
# {{ gondzio.solves_ratio | varies(".1f") }} times the solves.

# %% [markdown] tags=[]
# ### Are the optima right?
#
# We check every run above that claims an optimum against HiGHS's value. PCx's stop bounds
# $\gamma/n$ and not $\gamma$, so it promises less on a large problem. With $n$ up to 300,000 we
# must allow it a relative $3\times10^{-5}$. The library's rules are allowed $10^{-6}$.

# %% tags=[]
sets = {"published": runs, "new": fresh, "fixed": fixed, "projection": projected, "always": always}
sets |= {"osa and co9": pd.concat([regularised, other], ignore_index=True)} if real else {}
named = cases.giants(giants)
if real and named and (solve_giants or (scale == "paper" and named != ["kra30a", "ste36a"])):
    grid = product(problem=named, variant=["PCx", "IC-IV"])
    sets["largest"] = book.run(cases.run, grid, **budgets, varies=unsteady)
    book.table(tables.endings(sets["largest"]), "The largest problems, under the library's rules.")
every_run = pd.concat(sets | {"rivals": rival_runs}, names=["set", None])
if len(stopped := every_run[every_run.outcome != "done"]):
    book.table(tables.endings(stopped), "Runs that did not finish, and enter no summary.")
errors = tables.objective_errors(every_run)
saved = every_run.assign(objective_error=errors).reset_index("set")
book.save("runs", saved.drop(columns=["continued_steps", "ordinary_steps"]))

# %% tags=[] language="say"
# {{ require(errors.max() < 3e-5, errors["rivals"].max() < 1e-6) }}
# All {{ errors | length | varies }} agree, and the largest relative difference is
# {{ errors.max() | varies(".0e") }}.
# {% set unchecked = saved[saved.solved.eq(True) * saved.objective_error.isna()].problem.unique() %}
# {% if len(unchecked) %}We have no value of HiGHS's for {{ unchecked | join(", ") }}.{% endif %}

# %% [markdown] tags=[]
# ### Without a factorisation?
#
# The controlled Cholesky and splitting preconditioners of notebook 05 were invented for linear
# programs whose factor is huge, such as the pds and QAP problems. Here they replace our factor,
# inside conjugate gradients (CG). The *hybrid* starts with controlled Cholesky, adds fill while
# solves are slow, and then turns to splitting. A run is given up after the iteration that passes
# three times the direct method's time.

# %% tags=[]
tried = book.pick(quick=["flow 30", "assignment 7"], standard=["pds-02", "scr10"])
grid = product(problem=tried, preconditioner=["controlled", "splitting", "hybrid"], patience=[3])
TIMED = ["solved", "iterations", "cg_steps"]  # the clock ends these runs
trial = tables.iterative_summary(book.run(cases.iterative_run, grid, **budgets, varies=TIMED))
book.table(trial, "Conjugate gradients against the direct factor.", volatile=TIMED, name="cg")


# %% tags=[] language="say"
# Conjugate gradients reach the optimum sooner in
# {{ trial.seconds.where(trial.solved.eq(True)).lt(trial.direct_seconds).sum() | varies }} of these
# {{ trial | length }} runs. These problems are small, with cheap factors, so this says little of
# huge ones. The library's solver uses the direct factor only.

# %% [markdown] tags=[]
# ## A variant of your own
#
# The dissertation names other continued directions as future work. A direction is a function of
# `step`, the ordinary step just taken, in the scaled standard form:
#
# | Input | Meaning |
# |---|---|
# | `step.point` | The new point: `x`, `s`, `y`, `z`, `w`; `primal` is $(x,s)$, `dual` is $(z,w)$, and `products` is their product; the residuals `r_p`, `r_u`, `r_d`. The bounded variables come first |
# | `step.normal` | The old factor: `A`, `AT` and `d`, the diagonal of $D$. `precondition(r)` gives $M^{-1}r$, and `project(r, h)` the $dx=D(A^Tdy-h)$ and $dy$ with $A\,dx=r$ |
# | `step.last` | The direction just used: `primal`, `y` and `dual` |
# | `step.i`, `step.j` | Its blockers in `primal` and in `dual`, or −1 |
#
# It returns the changes in `primal`, `y` and `dual`, or `None` for no step; the loop finds the
# length. We saw that the published step spoils the residuals. This one holds no blocker: it solves
# (1.34) with the old $D$, aims every product at half the mean, and keeps the linear equations exact.

# %% tags=["play"]
def feasible(step: emulation.Blocked) -> tuple:
    point, n, bounded = step.point, len(step.point.x), len(step.point.s)
    scaled = (0.5 * point.products.mean() - point.products) / point.primal  # X⁻¹r_c and S⁻¹r_t
    h = point.r_d - scaled[:n]  # r_d − X⁻¹r_c, as in (1.34)
    h[:bounded] += scaled[n:] - point.w / point.s * point.r_u  # upper bounds add S⁻¹(r_t − W r_u)
    dx, dy = step.normal.project(point.r_p, h)  # one solve with the old factor
    ds = point.r_u - dx[:bounded]
    dw = scaled[n:] - point.w / point.s * ds  # S⁻¹(r_t − W ds)
    dz = point.r_d - step.normal.AT @ dy  # from the dual equation, where (2.32) uses the products
    dz[:bounded] += dw
    return np.concatenate([dx, ds]), dy, np.concatenate([dz, dw])


mine = book.variant("feasible", feasible, window_iv())

# %% [markdown] tags=[]
# `window_iv()`, in the set-up cell, lists the runs; give it other problems or windows as you like.
# This one comparison ranks a failure below any success, so that a step cannot win by failing. The
# function may also live in a module beside the notebook, say `my_step.py`, and it can solve a
# program of your own:
#
#     from my_step import feasible
#     book.variant("feasible", feasible, window_iv())
#     ipmlib.solve_lp(ipmlib.read_mps("model.mps"), method="pcx-continued", direction=feasible)

# %% [markdown] tags=["own"]
# ## Your own problem

# %% tags=["own"]
files = own.solve_files(own_file or own.EXAMPLE, own_relax_integers)
book.say("\n\n".join(f"**{plain(file.name)}**: {plain(' '.join(file.notes))}" for file in files))
comparison, solution = own.comparison(files), own.solutions(files)
layout = {"volatile": ["objective", "iterations", "solves"], "fold": len(files) > 8}
book.table(comparison, "Each method; continued is our projection.", name="own_methods", **layout)
for number, file in enumerate([file for file in files if file.worth_drawing][:5], 1):
    book.show(
        figures.own_problem(file.results, solution, file.name),
        "Convergence, and the default method's solution.",
        alt="The duality gap of each method by iteration, and bars for the largest variables",
        name=f"own_{number}",
    )
book.save("solution", solution)

# %% [markdown] tags=[]
# Without a file, that is a small production plan. To solve your own:
#
#     ipmlib reports 03 -p own_file model.mps
#
# `own_file` is an MPS file, which may be compressed, or a folder of them. Add
# `-p own_relax_integers true` to treat integer variables as continuous. Up to five files are drawn,
# and every solution is saved.
#
# ## Exercises
#
# **1. What the closed forms do to the primal residual.** Suppose that the ordinary step had the
# length $\alpha_p$, and the continued step the length $\alpha$. By what factor has the whole
# iteration multiplied $r_p$? What would the projection give? Check your formula on a run's history.

# %% tags=[]

# %% tags=["solution"]
# Solution
# Both steps have A·dx equal to the old residual, so the factor is 1 − α_p − α: after a full step
# the closed forms overshoot, and lose feasibility again. The projection gives (1 − α_p)(1 − α).
checked = ipmlib.solve_lp(cases.load("assignment 6"), method="pcx-continued", window=(2, 2))
before, after = checked.history[:2]
predicted = abs(1 - after["primal_step"] - after["continued_step"])
measured = after["primal_residual"] / before["primal_residual"]
book.say(f"The factor's size should be {predicted:.4f}, and we measure {measured:.4f}.")

# %% [markdown] tags=[]
# **2. The best of four.** Apply the sign test to window IV in the whole printed Table 3.2. If no
# window had any effect, how often would one of four independent windows look as unusual?

# %% tags=[]

# %% tags=["solution"]
# Solution
# The windows overlap, so this is only a guide. But it shows why a window that was chosen on one
# set of problems must be tested on another.
two = tables.printed_runs(book.published("table_3_2").query("variant in ['PCx', 'IC-IV']"))
split = tables.effects(two).loc["IC-IV"]
book.say(
    f"The printed split is {split.fewer:.0f} to {split.more:.0f}, so $p$ is {split.p:.3f}. "
    f"One of four windows would reach that {1 - (1 - split.p) ** 4:.0%} of the time."
)

# %% [markdown] tags=[]
# ## Errata and departures
#
# | Where | Printed | Here, and why |
# |---|---|---|
# | Algorithms 2, 4, 6 | $D=Z^{-1}X+W^{-1}S$ | $D=(X^{-1}Z+S^{-1}W)^{-1}$, which is what the elimination gives |
# | Algorithm 4 | The corrector lacks the upper-bound terms, and $w$ is updated with $dy$ | The predictor's terms are kept, and $w$ moves by $dw$ |
# | Algorithms 1–6 | No starting point and no stopping rule | PCx's. Which runs fail depends on those rules |
# | (1.31), (1.37) | Two cases for $\mu$, by the size of the gap, and an exponent of 2 or 3 | PCx's one rule, with the exponent 3 and with $\tilde\gamma$ taken at the boundary. We use it in the continued step too, where Algorithms 5 and 6 cite the printed rule |
# | (1.17), (1.29), (1.35), (1.40) | A fixed fraction $\tau$, of no stated value | PCx's adaptive rule, for the continued step too. A fixed fraction is tested above |
# | (2.4) | Any falling component can block | A side that can take a full step has no blocker, as in PCx. Otherwise the text's cases with one blocker or none would hardly occur |
# | (2.16)–(2.22) | Closed forms that assume $A\,\overline{dx}=r_p$ | That holds only before the ordinary step. We run them as printed, and also (2.10) as stated |
# | (2.24) | $dy$ for the continued predictor | Skipped, because nothing uses it; so the text's four solves become three |
# | Sections 2.2, 2.3 | Six cases of blocking | One formula, with one or two components held. Where it is singular, there is no continued step |
# | (2.70) | One step length is said to do much better than two | Used as printed; that comparison is not repeated |
# | (2.88) | No term in $dw$ | Kept, as in (2.75) and (2.96) |
# | Algorithm 6, steps 4–8 | A single blocker | One primal and one dual blocker, as Section 2.3 describes |
# | Algorithm 6, steps 3 and 12 | $\gamma$ by (1.7), the gap between the objectives | $\gamma=x^Tz+s^Tw$, as in (1.36); at an infeasible point (1.7) can be negative |
# | Algorithm 6, step 13.3 | The predictor's value for $dx_j$, (2.81) | The corrector's, (2.94), as Section 2.3.3 says |
# | Table 3.1 | cre-c has 5421 columns, ken-13's density is 0.0113, and pds-20 has more rows than before presolve | Misprints, kept as printed. PCx gives 5412 and 0.00113 |
# | Table 3.1 | rou20 has the size of a model with 176 flows | QAPLIB's matrices have more, so our rou20 is a slightly larger program |
# | Table 3.2 | One count of ex09 is unreadable in our copy | That problem is left out wherever we recount all five variants |
# | Table 3.3 | Failures of 0.7%, 0.23% and 0.93%; a reduction of 18.68% | Ten times those: 3, 1 and 4 of 43 problems. And 8 of 43 is 18.60% |
# | Figures 2.1, 3.1, 3.2 | Our copy has their captions and descriptions only | Drawn from those, and from the printed Table 3.2 |
# | Chapter 3 | PCx, in C | Our own code with PCx's rules. CHOLMOD factorises $M$, with dense columns kept apart, and with its diagonal raised a little where PCx skips tiny pivots. `method="pcx"` has HiGHS's presolve, since our copy of PCx's keeps no way back to $x$ |
#
# ## References
#
# - L. F. Berti, *Continued iteration applied to interior points method*, Unicamp, 2012; code
#   000856687 in that university's digital library. Our copy has no title page, so these details
#   come from the list of works in the documentation of `github.com/lpoo/PCx`.
# - J. Czyzyk, S. Mehrotra, M. Wagner and S. J. Wright, PCx 1.1, 1997. Our rules and reference
#   counts follow commit 1feca27 of that repository.
# - S. Mehrotra, "On the implementation of a primal-dual interior point method", *SIAM Journal on
#   Optimization* 2, 575–601, 1992.
# - J. Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming",
#   *Computational Optimization and Applications* 6, 137–156, 1996.
# - A. R. Curtis and J. K. Reid, "On the automatic scaling of matrices for Gaussian elimination",
#   *Journal of the Institute of Mathematics and Its Applications* 10, 118–124, 1972.
# - E. D. Dolan and J. J. Moré, "Benchmarking optimization software with performance profiles",
#   *Mathematical Programming* 91, 201–213, 2002.

# %% tags=[]
book.finish()
