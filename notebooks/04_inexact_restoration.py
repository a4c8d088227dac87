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
# # Inexact restoration
#
# Can a nonlinear program be solved by *partly* restoring feasibility, and then taking a cheap
# gradient step along the constraints? And is that step worth repeating?

# %% [markdown] tags=["summary"]
# A third of the printed runs give us their exact counts, many only after we fit two wrong derivatives and
# an unstated shortcut. Repeating the step along the constraints saves iterations. The proposed rule for
# how often helped us only against numerical noise.

# %% [markdown] tags=["citation"]
# A Brazilian dissertation, in Portuguese, on the restoration phase of inexact restoration. Our copy
# is scanned text without a title page, so we cannot give its author, title or year.

# %% [markdown] tags=[]
# The dissertation alternates trust-region steps towards the constraints (Algorithm 3.3) with gradient
# steps along them (Algorithm 2.1), and tests nine *limits* on repeating the latter. Numbers of
# equations, tables and figures are its own, and its tables are model-transcribed. Our copy has no
# pictures, so its 33 figures are drawn from their captions and its tables.

# %% tags=["setup"]
import numpy as np
import pandas as pd

import ipmlib
from ipmlib.studies.restoration import cases, figures, own, tables
from ipmlib.workbook import Cause, Claim, Column, Workbook, digits, exact, product, within

# %% tags=["parameters"]
scale: str = "quick"  # quick | standard | paper
case_seconds: float = 150.0  # the budget of one solver on the large problem
own_file: str = ""  # a Python file that defines a problem

# %% tags=["setup"]
sizes = {2: 4, 3: 5, 4: 24}
FIGURES = [f"figure_{chapter}_{k}" for chapter, n in sizes.items() for k in range(1, n + 1)]
COLUMNS = {
    "strategy": Column("limit"),
    "outer_iterations": Column("outer", varies=True),
    "seconds": Column("time (s)", ".2g", varies=True),
    "ms": Column("time (ms)", ".0f", varies=True),
    "violation": Column("violation", ".0e", varies=True),
}
book = Workbook("04_inexact_restoration", scale, figures=FIGURES, columns=COLUMNS)
LIMITS, printed = cases.STRATEGIES, tables.printed_runs(book.published)
all_or_some, pivot = tables.all_or_some, tables.pivot
ENDING = ["iterations", "inner_iterations", "stop_code"]


def same_run(row: dict) -> bool:
    return all(row[column] == row[f"{column}_printed"] for column in ENDING)


def fit(text: str, *problems: int, limits: list = LIMITS) -> Cause:
    """Declares the rows that a reading was chosen to match."""
    return Cause(text, lambda r: r["problem"] in problems and r.get("strategy", "0") in limits)


def chaotic(row: dict) -> list[str]:
    """The values of a run that change with the machine. ``varies=list`` would name them all."""
    if "table" in row:
        return list(row) if row["problem"] == 9 else []
    steady = row["problem"] in (2, 4, 6, 7, 8, 11, 15) and row["stop_code"] < 3
    return ["norm_d_tan"] if steady else list(row)


# %% tags=["nbval-ignore-output"]
book.findings()

# %% [markdown] tags=[]
# ## The method
#
# The problem is to minimise $f(x)$ over $n$ variables, subject to $m$ equations $C(x)=0$ and to the
# *box* $l\le x\le u$. We write $C'$ for the Jacobian, and $\|\cdot\|$ for the Euclidean norm.
#
# A method that stays on curved constraints can take only short steps. Inexact restoration lets
# its points leave them, and moves twice in each pass: from $x$ towards the constraints, to $y$, and
# from there along them, to $z$. A *merit function* weighs the two aims against each other,
#
# $$\psi(x,\theta)=\theta f(x)+(1-\theta)\,\|C(x)\|,\qquad 0<\theta\le1. \tag{2.18}$$
#
# ### Algorithm 2.1
#
# These are the steps of pass $k=1,2,\dots,500$, with the constants of Section 4.2 but for the
# [departures](#Errata-and-departures) listed at the end.
#
# **1. Restore.** If $C(x)=0$, let $y=x$. Otherwise find a point $y$ of the box with
#
# $$\|C(y)\|\le\tfrac12\|C(x)\|,\qquad \|y-x\|_\infty\le10^6\,\|C(x)\|. \tag{2.3–4}$$
#
# It is the first iterate of [Algorithm 3.3](#Restoring) that meets the first
# condition; that algorithm starts at $x$, in the part of the box that meets the second. It fails if
# it can lower $\|C\|$ no further, or after 5,000 steps. Then let $y=x$ if $\|C(x)\|\le10^{-6}$, and
# otherwise end the run.
#
# **2. Start the weight** at $\theta=\min\{1,\ \theta_{\min}+n/(1+k)^{1.01}\}$. Here $\theta_{\min}$
# is the least of $\tfrac12$ and the weights with which the earlier passes ended.
#
# **3–4. Project** a gradient step of length $\eta$ on the constraints, linearised at $y$. This
# gives the *tangent step*
#
# $$d=\arg\min\ \|d+\eta\nabla f(y)\|^2\quad\text{subject to}\quad C'(y)\,d=0,\quad l\le y+d\le u. \tag{2.9}$$
#
# If $\|d\|\le10^{-4}$, stop at $y$ when $\|C(y)\|\le10^{-6}$. If only $d$ is small, the text goes on
# to step 5, but the printed runs [skip to the next pass](#The-recovered-reading), from $x=y$.
#
# **5. Lower $f$.** Starting from $t=1$, halve $t$ until $z=y+td$ passes Armijo's test
#
# $$f(z)\le f(y)+0.1\,t\,\nabla f(y)^Td. \tag{2.28}$$
#
# **6. Lower the weight.** With the gain in feasibility $a=\|C(x)\|-\|C(y)\|$ and the fall
# $b=f(x)-f(z)$, the predicted fall of $\psi$ must be at least half of that gain:
#
# $$\text{Pred}=\theta b+(1-\theta)\,a\ \ge\ a/2. \tag{2.29}$$
#
# If it is not, take the largest weight for which it is, $\theta=a/(2(a-b))$.
#
# **7. Judge $z$.** Accept it if $\text{Ared}=\psi(x,\theta)-\psi(z,\theta)$, the actual fall, is at
# least $0.1\,\text{Pred}$. Otherwise halve $t$, set $z=y+td$, and return to step 6. A run fails if
# $t$ sinks to $10^{-8}$, or if $\theta$ *collapses*, which means that it sinks to $10^{-5}$.
#
# **8. Update the length.** With $s=z-x$ and $w=\nabla f(z)-\nabla f(x)$, the *spectral step*
# $\eta=s^Ts/s^Tw$ estimates the inverse Hessian of $f$ by one number. It is kept within
# $[10^{-3},10^3]$, and if $s^Tw\le0$ the old $\eta$ is multiplied by 0.99. Then $z$ becomes $x$.
#
# The first $\eta$, rule (4.4), is the same quotient between the points $x^0\pm0.01\,(1,\dots,1)$
# around the start $x^0$. It is raised to $10^{-3}$ if it is positive but smaller, and replaced by
# $m/n$ if it lies outside $(0,10^3]$.
#
# ### Algorithm 2.2: repeating the tangent step
#
# A tangent step may leave the point so nearly feasible that it needs no restoration. So, before the
# test of step 4, do the following up to $k_{\text{trial}}$ times, while $\|d\|>10^{-4}$. If $y+d$
# still meets (2.3–4), make it the new $y$ and project again with the same $\eta$; if not, stop
# repeating. Each such trial, accepted or refused, is an *inner iteration*. The *limit*
# $k_{\text{trial}}$ is a fixed number, or follows the current spectral step as
# `round(eta)` or `max(10,round(eta))`. This is the loop that our runs use:

# %% tags=[]
book.source("ipmlib.restoration.spectral.Spectral.iterate")
book.source("ipmlib.restoration.spectral.Spectral.search")

# %% [markdown] tags=[]
# A case small enough to see: which point of the unit circle is nearest to $(1.5, 0.5)$? We minimise
# $f=(x_1-1.5)^2+(x_2-0.5)^2$ subject to $C=x_1^2+x_2^2-1=0$, without bounds and without repetition,
# from $x^0=(-1.2, 1.5)$. The option `reading="stated"` selects the rules above.

# %% tags=[]
circle = figures.CIRCLE.for_minimize() | {"method": "spectral", "reading": "stated"}
result = ipmlib.inexact_restoration(**circle)
labels = {"nit": "pass", "fun": "f(y)", "maxcv": "‖C(y)‖", "tangent_norm": "‖d‖", "eta": "η"}
passes = pd.DataFrame(result.history).head(6)
book.table(passes, "The first passes.", labels=labels | {"theta": "θ in step 2"})

# %% tags=[] language="say"
# {{ require(np.allclose(result.x, [3, 1] / np.sqrt(10), atol=1e-3)) }}
# After {{ result.nit }} passes it stops at ({{ result.x[0] | fmt(".3f") }},
# {{ result.x[1] | fmt(".3f") }}), which is the answer $(3,1)/\sqrt{10}$. The figures show the same
# problem with a shorter first step. Green arrows restore, and blue ones are tangent steps. The
# shaded band meets the first condition of (2.3–4). Contours are of $f$, and of $\psi$ on the right.

# %% tags=[]
alt = "A gradient step projected on a tangent, repeated tangent steps, and a zigzag to the optimum"
book.figure(FIGURES[:3], figures.restoration_steps(), "Iterates on the circle.", alt=alt)
alt = "A flow chart of six boxes, each with its exit, and loops from step 7 to 6 and from 8 to 1"
book.figure("figure_2_4", figures.flow_chart(), "Algorithm 2.1; r = ½, P projects.", alt=alt)

# %% [markdown] tags=[]
# **Try it.** Change the start, or the limit on repeated steps. The plot joins the points $y$.

# %% tags=["play"]
start, k_trial = [-1.2, 1.5], 3  # k_trial may also be "round(eta)"
path = [start]
trial = figures.CIRCLE.for_minimize() | {"x0": start, "method": "spectral", "reading": "stated"}
ipmlib.inexact_restoration(**trial, k_trial=k_trial, callback=lambda record: path.append(record.x))
book.show(figures.iterates(figures.CIRCLE, path), "Your run.", alt="Iterates near a circle")

# %% [markdown] tags=[]
# ### Restoring
#
# **Algorithm 3.3** lowers $F=\tfrac12\|C\|^2$ from strictly inside the box. Like any trust-region method
# (Algorithm 3.1), it trusts a model only within a radius $\Delta$. The model is the linearised $C$.
# With $g=\nabla F=C'^TC$, it predicts that a step $p$ lowers $F$ by
# $q(p)=-g^Tp-\tfrac12\|C'p\|^2$.
#
# **The region.** Let $v_i$ be the distance to the bound that $-g_i$ points at: $u_i-x_i$ if
# $g_i<0$, and otherwise $x_i-l_i$. Missing bounds are put at $\pm2\cdot10^{16}$. With
# $D=\operatorname{diag}(v)^{-1/2}$, the region $\|Dp\|\le\Delta$ is thin across a bound that blocks
# the descent. The first radius is $\max\{\|D^{-1}g\|,\ \Delta_{\min}\}$, with
# $\Delta_{\min}=5\cdot10^{-4}$.
#
# **The step.** The *Newton step* $p_N$ is the shortest solution of $C'p=-C$. The *Cauchy step*
# (Algorithm 3.2) is the model's best step along the scaled gradient,
#
# $$p_C=-\tau D^{-2}g,\qquad \tau=\min\left\{\frac{\|D^{-1}g\|^2}{\|C'D^{-2}g\|^2},\ \frac{\Delta}{\|D^{-1}g\|}\right\}. \tag{3.40}$$
#
# Take $p=p_N$ if it fits in the region. Otherwise take the *dogleg step*, the point at which the
# path from 0 through $p_C$ to $p_N$ first reaches the region's edge.
#
# **Staying inside.** Let $\gamma$ be the multiple of $p$ that reaches the boundary of the box. The
# *cut* step $\bar p$ is $p$ if $\gamma>1$, and otherwise
#
# $$\bar p=\max\{0.99995,\ 1-\|p\|\}\,\gamma\,p. \tag{3.28}$$
#
# If $q(\bar p)<0.1\,q(\bar p_C)$, replace $p$ by $0.962\,p_C$ and cut that. The dissertation tuned
# this factor on its test problems.
#
# **The radius.** Let $\rho=(F(x)-F(x+\bar p))/q(\bar p)$. If $\rho<\tfrac14$, shrink $\Delta$ to
# $\min\{\Delta/4,\ \|D\bar p\|/2\}$ and choose the step again. Otherwise move to $x+\bar p$, and
# raise $\Delta$ to at least $\Delta_{\min}$; if $\rho\ge\tfrac34$, also to at least
# $2\|D\bar p\|$.

# %% tags=[]
book.source("ipmlib.restoration.dogleg.dogleg_steps")

# %% [markdown] tags=[]
# The figures solve $2(x_2-x_1^2)=0$ and $1-x_1=0$ in the box $[-1,2]^2$; the star is the root.
# Trust regions are green, and unscaled ones dotted. The dashed curve holds the model's exact
# minimisers for all radii. Contours are of the model in 3.3–3.5, and otherwise of $F$.

# %% tags=[]
alt = "Elliptic trust regions, the Newton, Cauchy and dogleg steps, and iterates reaching the root"
book.figure(FIGURES[4:9], figures.trust_region_steps(), "The steps of Algorithm 3.3.", alt=alt)

# %% [markdown] tags=[]
# **Try it.** Move the start or the bounds of that system, or compare with `method="auto"`.

# %% tags=["play"]
start, bounds, method = [-0.9, 1.9], (-1, 2), "dogleg"
path = [start]
valley = figures.VALLEY.for_system() | {"x0": start, "bounds": bounds}
ipmlib.solve_box_system(**valley, method=method, callback=lambda record: path.append(record.x))
book.show(figures.iterates(figures.VALLEY, path), "Your run.", alt="Iterates in a curved valley")

# %% [markdown] tags=[]
# ## The systems: Tables 3.1–3.3
#
# The dissertation first tests Algorithm 3.3 alone, by solving 14 systems to $\|C\|\le10^{-6}$.
# Systems 1–11 are the constraints of Hock and Schittkowski's problems. The appendix misprints most
# of them, so we follow that collection. Most start in the middle of their box.

# %% tags=[]
author = book.run(cases.dogleg_case, product(problem=cases.SYSTEMS, table=["3.2"]), varies=chaotic)
quoted = book.run(cases.dogleg_case, product(problem=cases.SYSTEMS, table=["3.3"]), varies=chaotic)
listing = book.published("table_3_1")[["problem", "source"]].merge(author[["problem", "m", "n"]])
book.definitions("table_3_1", "The systems.", listing, fold=True)

# %% [markdown] tags=[]
# Counts must be equal, and norms must have the printed digits. The scan garbles many exponents;
# where one was restored from our runs, only the leading digits are evidence. Rows 6 and 7 of Table
# 3.2 carry wrong Jacobians, and row 8 another start, all **fitted** as described
# [further down](#Where-the-odd-values-come-from).

# %% tags=[]
TALLIES = {"iterations": "iterations", "evaluations": "evaluations", "cauchy_steps": "Cauchy"}
TALLIES |= {"dogleg_steps": "dogleg", "newton_steps": "Newton"}
rounding = Cause(
    "The difference is rounding error: it is under 10⁻¹⁵‖C(x⁰)‖.",
    lambda r: abs(r["norm_F_final"] - r["norm_F_final_printed"]) < 1e-15 * r["norm_F_start"],
)


def system_columns(starts: Cause, runs: Cause, tried: str) -> dict:
    judged = {"varies": True, "fitted": runs, "tried": tried}
    start = Column("‖C(x⁰)‖", ".1e", rule=digits(), fitted=starts, input=True)
    final = Column("last ‖C‖", ".1e", rule=digits(), explained=rounding, **judged)
    counts = {name: Column(label, rule=exact(), **judged) for name, label in TALLIES.items()}
    return {"m": None, "n": None, "norm_F_start": start, "norm_F_final": final} | counts


# %% tags=[]
layout = system_columns(
    fit("The start was chosen to give this norm.", 4),
    fit("A Jacobian entry, or the start, was chosen to give this run.", 6, 7, 8),
    "What we tried is said below.",
)
solves = Claim("Algorithm 3.3 solves every system", author.norm_F_final.max() <= 1e-6)
options = {"keys": ["problem"], "columns": layout, "conclusion": solves}
table = book.compare("table_3_2", "Algorithm 3.3.", author, **options)
matched = table.problem[table[[f"{tally}_matches" for tally in TALLIES]].all(axis=1)]
crawl = author.set_index("problem").loc[9]

# %% tags=[] language="say"
# {{ require(crawl.cauchy_steps > 0.8 * crawl.iterations > 50) }}
# All five counts match in rows {{ matched | join(", ") }}. Row 9 shows the method's weakness. The
# Newton step ignores the bounds, so next to one it is cut to almost nothing, and
# {{ crawl.cauchy_steps | varies }} of our {{ crawl.iterations | varies }} steps are Cauchy steps.
# The printed run crawls too, though less far.
#
# Rows 8–10 and 14 stay open. Other places for the factor 0.962, other values for infinity, and
# (3.60) as printed did not give them; in rows 8, 10 and 14 the printed kinds of step do not add up
# to the iterations. Row 10's stated start lies outside its box, and its printed line repeats that of
# Table 3.3. Row 7's last norm differs in its first digit only, where the scan has a 1; it reads 1
# for 4 elsewhere, but we cannot see the page.
#
# Table 3.3 quotes the code of the algorithm's authors, which takes finite differences. So do we
# here, and we leave missing bounds infinite, with $v_i=1$. The dissertation credits its gains over
# this table to other starts and to exact Jacobians, so we also run both kinds of Jacobian from the
# same starts, on all systems but the crawling one. Three counts that are illegible in the scan, and
# were rebuilt from their neighbours, are left out.

# %% tags=[]
steps = book.run(cases.differences_case, product(problem=[k for k in cases.SYSTEMS if k != 9]))
saved = (steps.differenced - steps.exact).max()
why = f"We lack that code's starts. The most iterations that exact Jacobians save us is {saved}."
gains = Claim("Other starts and exact Jacobians improve on the quoted code", "untested", why)
legible = book.published("table_3_3", text=True).set_index("problem")
for row, column in (("6", "iterations"), ("7", "evaluations"), ("8", "cauchy_steps")):
    legible.loc[row, column] = np.nan
layout = system_columns(
    fit("The start was chosen to give this norm.", 4, 9, 12, 13),
    fit("Infinite bounds were chosen to give this run.", 14),
    "Its starts are not given. Other points on the box's diagonal did not fit rows 5 and 8.",
)
options = {"keys": ["problem"], "columns": layout, "printed": legible.reset_index(), "fold": True}
table = book.compare("table_3_3", "Another code's results.", quoted, conclusion=gains, **options)

# %% [markdown] tags=[]
# ## The programs: Tables 4.1–4.20
#
# Problems 1–11 now get their objectives, and problem 15 maximises a product on the unit sphere.
# Table 4.1 quotes the known minima, so they are inputs. We check them with our default solver, on
# the problems as the collection states them.

# %% tags=[]
optima = book.run(cases.optimum_case, product(problem=cases.PROGRAMS), varies=["f_star"])
rule = digits().provided(
    "a printed 0 is met to 10⁻⁶", lambda r: r["f_star_printed"] or abs(r["f_star"]) < 1e-6
)
minimum = {"f_star": Column("minimum", varies=True, rule=rule, input=True)}
table = book.compare("table_4_1", "Minima.", optima, keys=["problem"], columns=minimum, fold=True)

# %% tags=[]
codes = book.published("table_4_2")[["stop_code", "meaning"]].rename(columns={"stop_code": "code"})
book.definitions("table_4_2", "Stop codes. We add 4, for a failed restoration.", codes, fold=True)

# %% [markdown] tags=[]
# ### The recovered reading
#
# The other 18 tables and all 24 figures of Chapter 4 come from one experiment: twelve problems
# under nine limits on the repeated steps. We read it in three ways, each adding to the one before.
#
# 1. **As stated:** the method above, with the projection (2.9) solved exactly, on the collection's
#    problems and starts, and with the bounds $[0, 2.5]$ that the dissertation adds to problems 1, 3,
#    6 and 7. We count one iteration more than our passes, and end the repeats at a short $d$; both
#    were **fitted** to problems 2 and 4.
# 2. **With the slips:** the problems as they appear to have been coded. Problems 6 and 7 each have one
#    wrong Jacobian entry, problem 9 has a simpler objective, and problem 11 starts at $+2.3$ in
#    place of $-2.3$. We **fitted** these four to printed values. The appendix starts problem 9
#    at $x_2=900$, and problem 10's first $\eta=m/n$ is read from Table 4.10.
# 3. **Recovered:** a pass whose $\|d\|\le10^{-4}$ skips steps 5 to 8, and keeps $\eta$ and $\theta$.
#    The text does not say so, though Section 4.2.4 remarks that so short a step changes little. It
#    needs no new constant, and was **fitted**, as the best of four such rules, to problem 7 under the
#    limit 1. Problem 6 takes the appendix's start, $5\,(1,\dots,1)$, and no bounds: a choice **fitted** to that limit.
#
# The tables score the third. Problems 9 and 10 are slow, so we run them in that reading only.

# %% tags=[]
problems = book.pick(quick=[1, 2, 4, 5, 6, 7, 8, 15], standard=list(cases.PROGRAMS))
brisk, RECOVERED = [k for k in problems if k not in (9, 10)], {"reading": ["recovered"]}
grid = product(problem=problems, strategy=LIMITS, **RECOVERED)
runs = book.run(cases.recovered_case, grid, varies=chaotic)
grid = product(problem=brisk, strategy=LIMITS)
stated = book.run(cases.stated_case, grid, varies=chaotic)
slipped = book.run(cases.recovered_case, grid, varies=chaotic)
readings = {"as stated": stated, "with the slips": slipped, "recovered": runs}
readings = {k: tables.beside(r[r.problem.isin(brisk)], printed) for k, r in readings.items()}
scores = pd.DataFrame({name: tables.agreement(some) for name, some in readings.items()}).T
labels = {"stop_code": "stop code", "iterations": "outer", "inner_iterations": "inner"}
caption = "Runs that give the printed counts, and f to 0.02%. The limit 0 has no inner count."
book.table(scores.rename_axis("reading"), caption, labels=labels, volatile=scores.columns)


# %% tags=[]
def followed(reading: str, problem: int) -> pd.DataFrame:
    rows = readings[reading][readings[reading].problem == problem].set_index("strategy")
    return rows[rows.apply(same_run, axis=1)]


sixth, seventh = followed("recovered", 6), followed("recovered", 7)
predicted = pd.concat({6: sixth.loc[["5", "10"]], 7: seventh.loc[["5", "7", "10", "100"]]})
norms = ["norm_d_tan_printed", "norm_d_tan", "norm_C_printed", "norm_C"]
labels = dict(zip(norms, ["‖d‖ printed", "‖d‖ ours", "‖C‖ printed", "‖C‖ ours"], strict=True))
options = {"labels": labels, "formats": dict.fromkeys(norms, ".4e"), "volatile": norms[1::2]}
book.table(predicted[norms].rename_axis(["problem", "limit"]), "Predicted last norms.", **options)

# %% tags=[] language="say"
# {{ require(len(seventh) == 9, np.allclose(predicted[norms[1::2]], predicted[norms[::2]], 1e-3, 0)) }}
# **What the skip predicts.** Without it, problem 7 has the printed outer and inner counts and stop code
# under {{ len(followed("with the slips", 7)) }} of the nine limits; with it, under all nine. Problem 6
# played no part in choosing it, and goes from {{ len(followed("with the slips", 6)) }} to
# {{ len(sixth) }} with the skip and the appendix's start. Nothing was fitted to the rows above, and
# they agree with print to 0.1%. So we compare the last norms.
#
# ### Noise in the projection
#
# The dissertation hands (2.9) to MATLAB's `fmincon`, and gives it no gradient.
# `projection="differences"` imitates such a solver, and is no copy of it. From $d=y$, it takes
# quasi-Newton steps on forward differences, until they are shorter than about $10^{-6}$ or predict no
# more than that. Its answers carry noise, which can change a run's course. So we make *noisy runs*:
# with that projection, from the start and from others that differ from it in the tenth digit.
# They never make a value match. They explain a count only if one of them has the printed outer
# count, inner count and stop code together. Problems 9–11 get them under the limits 0, 1 and 3.

# %% tags=[]
starts = dict.fromkeys(problems[:-1], 6) | {1: 30, 5: 30}
starts = book.pick(quick={1: 2, 4: 2, 5: 6}, standard=starts)
grid = product(problem=list(starts), strategy=LIMITS, projection=["differences"], **RECOVERED)
grid = [case | {"starts": starts[case["problem"]]} for case in grid]
grid = [case for case in grid if case["problem"] < 9 or case["strategy"] in LIMITS[:3]]
dear = {"long": lambda case: case["problem"] >= 9 or case["strategy"] in LIMITS[6:]}
noisy = tables.beside(book.run(cases.perturbed_case, grid, varies=list, **dear), printed)
targets = noisy[[f"{column}_printed" for column in ENDING]]
noisy["hits"] = list(map(list.count, noisy.endings, targets.values.tolist()))
noisy["share"] = noisy.hits.astype(str) + " of " + noisy.starts.astype(str)
caption = "Noisy runs that have the printed counts and stop code, by limit."
book.table(tables.by_strategy(noisy, "share"), caption, volatile=LIMITS)
spans = noisy.filter(regex="^(problem|strategy|hits|share|stop_codes|.*iterations_(low|high))$")
runs = runs.merge(spans, "left", on=tables.KEYS)

# %% [markdown] tags=[]
# **Problem 5.** In print, $\theta$ collapses under the limits 0 to 7. Here $\eta\nabla f$ is in the
# thousands, so differences of the objective in (2.9) lose most of their digits. Is that the cause?

# %% tags=[]
grid = product(problem=[5], strategy=LIMITS, starts=[starts[5]], **RECOVERED)
collapses = tables.collapses(noisy[noisy.problem == 5])
noiseless = tables.collapses(book.run(cases.perturbed_case, grid, varies=list))
shares = pd.DataFrame({"differences": collapses, "exact": noiseless}).T.rename_axis("projection")
options = {"formats": dict.fromkeys(LIMITS, ".0%"), "volatile": LIMITS}
book.table(shares, "Perturbed starts from which θ collapses, by limit.", **options)
few, many = collapses.iloc[:5].mean(), collapses.iloc[5:].mean()

# %% tags=[] language="say"
# {{ require(few > 0.1 and many < few / 2 and noiseless.max() == 0) }}
# Such noise is enough. With differences, $\theta$ collapses in {{ few | varies(".0%") }} of the runs
# under the limits up to 7, and in {{ many | varies(".0%") }} under the other four. With the exact
# projection it never does. No constant of the imitation was fitted to these failures.
#
# ### What stays open
#
# Each point is one problem under one limit. The band is a factor of two wide on each side, and a grey
# bar spans the noisy runs.

# %% tags=[]
alt = "Our iterations against the printed ones: most lie near the diagonal"
scatter = figures.iteration_scatter(runs[runs.problem != 15], printed)
book.show(scatter, "Iterations.", alt=alt, cover=True)
grid = product(problem=[8], strategy=LIMITS, acceptance=[0.213], **RECOVERED)
stricter = tables.beside(book.run(cases.recovered_case, grid, varies=chaotic), printed)
errors = (stricter.norm_d_tan / stricter.norm_d_tan_printed - 1).abs()


# %% tags=[] language="say"
# - **Problems 1, 5, 9 and 10** are chaotic: their counts change with the noise, and with the machine.
#   On problem 1, none of 1,676 other starts and slips in the gradient gave the printed ones.
# - **Problem 3** is chaotic too, but its printed runs are longer than ours. The appendix's own
#   start, two other starts, and no bounds did not give their counts.
# - **Problem 4** has the printed outer counts, but its last $\|C\|$ is about an eighth of the printed one.
# - **Problem 6** leaves print under the limits {{ LIMITS | reject("in", sixth.index) | join(", ") | varies }}.
#   Halving $\theta$ in step 6, restoring $z$, and (4.15) as printed do not mend that.
# - **Problem 8** takes about four iterations too many. If step 7 asks for $0.213\,\text{Pred}$, it has
#   the printed counts under {{ stricter.apply(same_run, axis=1).sum() }} of the nine limits, and the last
#   $\|d\|$ to a median {{ errors.median() | fmt(".0%") }}. So the printed runs seem to refuse a step that
#   ours accept. But 0.213 was **fitted** to those counts, and the text says 0.1, so it explains nothing.
# - **Problem 11** has logarithms of chemical amounts as variables. With at most one repeat it creeps
#   until $\|d\|\le10^{-4}$, short of the minimum, as in print. With more, the first steps are enormous:
#   the printed runs seem to land where eight amounts vanish, and ours fail. We chose its start among 14
#   constant ones with the printed counts in view, so all its matches count as fitted.
#
# **Problem 15 is shown, and not scored.** Its start is random, and seems drawn afresh between the two
# sets of tables, which disagree. Its size is not recorded either. We take $n=20$; printed times of
# 170 to 660 s, against about 1 s for the small problems, suggest far more.

# %% [markdown] tags=[]
# ### Tables 4.3–4.11: results by limit
#
# Each row is our one run from the unperturbed start, with the exact projection. A count matches only if
# both runs have the same stop code, and a total or last norm only if they also have the same counts. A
# printed $\|C\|$ under $10^{-11}$ is rounding error, and is left out. Times are only shown. Most equal
# values are known minima and the stop code 0, which any convergent method would give.

# %% tags=["rules"]
def shifted(row: dict) -> bool:
    """Table 4.11 prints the next row's ‖d‖ of Table 4.8, whose own value is ours."""
    eighth = book.published("table_4_8").set_index("problem").norm_d_tan
    theirs = row["norm_d_tan_printed"] == eighth.get(row["problem"] + 1)
    return theirs and np.isclose(row["norm_d_tan"], eighth[row["problem"]], 1e-3, 0)


def scored(label: str, rule: object, *fits: Cause, explained: Cause | tuple = ()) -> Column:
    fits += (fit("Problem 11's start was chosen with the printed runs in view.", 11),)
    tried = "What was tried is under “What stays open”."
    return Column(label, varies=True, rule=rule, explained=explained, tried=tried, fitted=fits)


# %% tags=["rules"]
ending = exact().provided("both runs end alike", lambda r: r["stop_code"] == r["stop_code_printed"])
near = within(relative=1e-3, why="our solver of (2.9) is not theirs")
near = near.provided("both runs have the same counts", same_run)
counting = fit("How iterations are counted was chosen on problems 2 and 4.", 2, 4)
slip = fit("Problem 7's slip, and the skip, were chosen on these runs.", 7, limits=LIMITS[:3])
appendix = fit("Of the text's two starts, we took the one that gives this run.", 6, limits=["1"])
odd_f = fit("A slip, or fixed prices, was chosen to give this f.", 6, 7, 9)
by_noise = Cause("Noisy runs give the printed run, in the share shown.", lambda r: r["hits"] > 0)
by_row = Cause("The printed column is shifted by a row.", shifted)
collapse = Cause(
    "θ collapses in noisy runs; their share is tabled above.",
    lambda r: r["problem"] == 5 and r["stop_code_printed"] in r["stop_codes"],
)
same = exact().provided("both runs have the same counts", same_run)
OUTER, INNER, TOTAL = (
    scored(label, rule, counting, slip, appendix, explained=by_noise)
    for label, rule in (("iterations", ending), ("inner", ending), ("total", same))
)
SHARE = dict.fromkeys(["k_trial_max", *ENDING]) | {"share": Column("noisy runs", varies=True)}
RESULTS = {
    "iterations": OUTER,
    "norm_d_tan": scored("‖d‖", near, slip, appendix, explained=by_row),
    "norm_C": scored("‖C‖", near, slip, appendix),
    "f": scored("f", digits(), odd_f),
    "stop_code": scored("stop code", exact(), slip, explained=collapse),
    "time_s": Column("time (s)", ".2g", varies=True),
}

# %% [markdown] tags=[]
# The dissertation concludes that problem 5 has trouble with $\theta$, that repeating saves iterations, and
# that a limit tied to $\eta$ makes every problem converge. A *relative cost* is a multiple of the cost
# without repetition, averaged geometrically over the problems; repeating saves if it is under 1.

# %% tags=[]
outer = tables.relative_cost(runs, "iterations")
conclusions = {k: Claim("Repeating saves iterations", outer[k] < 1) for k in LIMITS[1:7]}
conclusions["0"] = Claim("θ collapses on problem 5", collapses["0"] > 0, "In noisy runs only.")
why = "Noisy runs judge problem 5. A failure in a run of ours that leaves print settles nothing."
for limit, ended in tables.converged(runs).iloc[7:].items():
    holds = collapses[limit] < few / 2 and (ended == len(problems) or "untested")
    conclusions[limit] = Claim("All problems converge, even problem 5", holds, why)
unfloored = Cause("A misprint: it is at least 10.", lambda r: r["max_k_trial_printed"] < 10)
LAST = {
    10: {"max_eta": scored("largest η", digits(), fit("Its first η is read from this table.", 10))},
    11: {"max_k_trial": scored("largest limit", exact(), explained=unfloored)},
}
runs["scored"], runs["outer_iterations"] = runs.problem != 15, runs.iterations


def compare(number: int, title: str, limit: str, columns: dict, claim: Claim | None) -> None:
    """The rules may read how the printed run ended, which takes two of its tables."""
    ends = printed[printed.strategy == limit].reset_index()[ENDING].astype(str)
    text = book.published(f"table_4_{number}", text=True).assign(**ends)
    if "norm_C" in text:
        text["norm_C"] = text.norm_C.where(text.norm_C.astype(float) > 1e-11)
    columns = columns | {name: shown for name, shown in SHARE.items() if name not in columns}
    options = {"keys": ["problem"], "columns": columns, "printed": text, "fold": True}
    title, ours = f"{title} under the limit {limit}.", runs[runs.strategy == limit]
    book.compare(f"table_4_{number}", title, ours, conclusion=claim, **options)


# %% tags=[]
for number, limit in enumerate(LIMITS, start=3):
    compare(number, "Results", limit, RESULTS | LAST.get(number, {}), conclusions[limit])

# %% [markdown] tags=[]
# ### Tables 4.12–4.20: inner iterations
#
# These count the same runs again. Their outer counts repeat those above, so we compare them only in
# Table 4.12, which has nothing else. The dissertation draws its conclusion from the figures.

# %% tags=[]
for number, limit in enumerate(LIMITS, start=12):
    counts = {"outer_iterations": Column(), "inner_iterations": INNER, "total_iterations": TOTAL}
    if limit == "0":
        counts = dict(zip(counts, [OUTER, Column("inner"), Column("total")], strict=True))
    compare(number, "Inner iterations", limit, counts, None)

# %% [markdown] tags=[]
# ### Figures 4.1–4.24
#
# One panel stands for each published figure, and the printed curves are drawn from the printed
# tables. The band spans the counts of our noisy runs. All values are divided by those without
# repetition, which the titles give for our runs. The printed spike on problem 7 is a time of 5.148 s
# between 0.53 and 0.62 s, probably a misprint for 0.5148. Runs that [stay open](#What-stays-open), as on
# problems 3, 6 and 11, may lack the printed shape, and our times of milliseconds are noisy.

# %% tags=[]
for first, column in ((1, "iterations"), (13, "total_iterations")):
    title = "Time and " + ("iterations" if first == 1 else "total iterations") + ", by limit."
    panels = figures.strategy_panels(runs, printed, column, first)
    items = [f"figure_4_{first + k}" for k in range(12)]
    book.figure(items, panels, title, alt=f"Twelve panels. {title}")

# %% [markdown] tags=[]
# ## Where the odd values come from
#
# Several converged rows disagree with the dissertation's own Table 4.1. We run each twice: as the
# problem should be, and with one suspected cause put in. A cause is *shown* when the text states
# it, or when it accounts for results that it was not fitted to. It is only *probable* when it was
# found by searching for the one result that it explains. Both wrong Jacobian entries came from a
# search over single entries; $C_1$ is the first equation.

# %% tags=[]
odd = book.run(cases.odd_values_case, [{}]).pairs[0]
wanted = {"inequality": 5126.5, "slip 6": 0.25186, "slip 7": 0.078996, "slopes": 8972.1}
wanted |= {"early stop": -47.726, "corner": -47.369}
found = all(np.isclose(odd[cause][1], value, rtol=2e-4) for cause, value in wanted.items())

# %% tags=[] language="say"
# {{ require(found) }}
# {% macro both(cause, spec=".5g") -%}
# {{ odd[cause][0] | varies(spec) }} | {{ odd[cause][1] | fmt(spec) }}
# {%- endmacro %}
#
# | Value | Printed | Without | With | Cause | Status |
# |---|---|---|---|---|---|
# | Problem 5, $f$ | 5126.5 | {{ both("inequality") }} | The collection's inequality is dropped | shown |
# | Problem 6, $f$ | 0.25186 | {{ both("slip 6") }} | $\partial C_1/\partial x_1$ is coded as 1 | shown |
# | System 6, steps and $\Vert C\Vert$ | 13, 9.0e-07 | {{ both("system 6", "") }} | The same entry | shown |
# | Problem 7, $f$ | 0.078996 | {{ both("slip 7") }} | $\partial C_1/\partial x_3$ is coded as $3x_3$, not $3x_3^2$ | shown |
# | System 7, steps and $\Vert C\Vert$ | 8, 1.9e-07 | {{ both("system 7", "") }} | The same entry | shown for the steps |
# | System 8, steps and $\Vert C\Vert$ | 10, 1.2e-07 | {{ both("system 8", "") }} | It starts ¾ up the box, not ¼ | doubtful: that start has another $\Vert C\Vert$ |
# | Problem 9, $f$ | 8972.1 | {{ both("slopes") }} | Fixed prices: $f=31x_1+29x_2$ | probable |
# | Problem 11, $f$ | −47.726 | {{ both("early stop") }} | The stopping test is met on a plateau | probable: the start is fitted |
# | Problem 11, $f$ | −47.369 | {{ both("corner") }} | Eight of the ten amounts sink to 0 | probable: we start there |
# | System 14, steps in Table 3.3 | 53 | {{ both("infinity", "") }} | Missing bounds are infinite | probable |
#
# ## The claims
#
# We do not examine the convergence proofs of Sections 2.4 and 3.7. Some claims concern time. Timings
# are noisy, so we judge by the number of Jacobians, of which each projection and each step of
# restoration needs one.

# %% tags=[]
sides = {"printed": printed[printed.problem.isin(problems)], "ours": runs}
summary = tables.strategy_summary(sides).rename_axis("limit")
summary["Jacobians", "ours"] = tables.relative_cost(runs, "Jacobians")
formats = dict.fromkeys(["iterations", "with inner", "time", "Jacobians"], ".2f")
caption = "Converged runs, and relative costs."
book.table(summary, caption, formats=formats, volatile=["ours", *formats])
work, seconds = (tables.relative_cost(runs, c).drop("0") for c in ("Jacobians", "time_s"))
counts, jacobians = (tables.by_strategy(runs, c) for c in ("iterations", "Jacobians"))
fewer = counts.lt(counts["0"], axis=0)
dearer = fewer & jacobians.gt(jacobians["0"], axis=0)

# %% tags=[] language="claim"
# Repeating the step along the constraints saves iterations, but not always time.
#
# {{ answer(all_or_some(outer.drop("0").median() < 1, dearer.values.any()), expect="yes") }}
# {% macro span(costs) %}{{ costs.min() | varies(".2f") }} to {{ costs.max() | varies(".2f") }}{% endmacro -%}
# Runs with repeats need {{ span(outer.drop("0")) }} times the iterations of those without,
# {{ span(work) }} times the Jacobians and {{ span(seconds) }} times the time. Of {{ fewer.sum().sum() | varies }} runs that save
# iterations, {{ dearer.sum().sum() | varies }} need more Jacobians.

# %% [markdown] tags=[]
# Does the time follow the iterations, once the inner ones are counted? For each problem we
# correlate the two over the nine limits, and say that it follows if the correlation is at least 0.8.
# Problem 7's suspect time is taken as 0.5148 s.

# %% tags=[]
corrected = printed.replace({"time_s": {5.148: 0.5148}})
pairs = {"printed time": (corrected, "time_s"), "our time": (runs, "time_s")}
pairs["our Jacobians"] = runs, "Jacobians"
shapes = {name: tables.likeness(some, "total_iterations", c) for name, (some, c) in pairs.items()}
shapes = pd.DataFrame(shapes).loc[problems]
formats = dict.fromkeys(problems, ".2f")
book.table(shapes.T.rename_axis("problem"), "Correlations.", formats=formats, volatile=problems)
follows = shapes.drop(10, errors="ignore") >= 0.8

# %% tags=[] language="claim"
# With the repeated steps counted, time follows the iterations, on all problems but one.
#
# {{ answer(all_or_some(*follows[["our Jacobians", "printed time"]].values.flat), expect="partly") }}
# The exception that the dissertation names is problem 10. Of {{ len(follows) }} other problems, our
# noisy time follows on {{ follows["our time"].sum() | varies }}, our count of Jacobians on {{ follows["our Jacobians"].sum() | varies }}, and its own printed times on
# {{ follows["printed time"].sum() }}. A repeat that is tried and refused counts as an iteration but
# costs little, and a slow restoration is not counted at all.

# %% [markdown] tags=[]
# The dissertation's case for tying the limit to $\eta$ rests on problem 5. To see whether it
# carries further, we add other problems from the same collection, and give each inequality a slack
# variable. These runs are of the method as stated, with correct Jacobians and exact projections.

# %% tags=[]
added = book.pick(quick=["HS14", "HS35", "HS61", "HS71"], standard=list(cases.ADDED))
unseen = book.run(cases.stated_case, product(problem=added, strategy=LIMITS), varies=chaotic)
groups = {f"{len(brisk)} published": stated, f"{len(added)} added": unseen}
tally = pd.DataFrame({name: tables.converged(some) for name, some in groups.items()})
book.table(tally.T.rename_axis("problems"), "Runs that converge, by limit.", volatile=LIMITS)
fixed, tied = tally.sum(axis=1).iloc[:7], tally.sum(axis=1).iloc[7:]
rescued = collapses.iloc[7:].mean()

# %% tags=[] language="claim"
# Tying the number of repeats to the length of the gradient step makes the method more robust.
#
# {{ answer(all_or_some(rescued < few / 2, tied.min() > fixed.max()), expect="partly") }}
# It is true of code like the dissertation's: on problem 5, with a projection by finite differences,
# the fixed limits up to 7 fail in {{ few | varies(".0%") }} of our runs, and the tied ones in
# {{ rescued | varies(".0%") }}. But the fixed limit 100 does as well ({{ collapses["100"] | varies(".0%") }}):
# the tie helps by making the limit large. With an exact projection we see no advantage: of
# {{ len(brisk) + len(added) }} problems, the two tied limits converge on {{ tied.iloc[0] | varies }} and
# {{ tied.iloc[1] | varies }}, and the best fixed one on {{ fixed.max() | varies }}.

# %% tags=[]
floor = {k: tables.by_strategy(r, "iterations").diff(axis=1)[LIMITS[8]] for k, r in sides.items()}
change, rises = floor["ours"], {side: list(more.index[more > 0]) for side, more in floor.items()}

# %% tags=[] language="claim"
# Allowing at least ten repeats (Table 4.11 against 4.10) saves iterations on all problems but one.
#
# {{ answer(all_or_some(*change.drop(10, errors="ignore").lt(0)), expect="partly") }}
# The one is problem 10. Our iterations fall on {{ (change < 0).sum() | varies }} of {{ len(change) }}
# problems, and rise on these: {{ (rises.ours | join(", ") or "none") | varies }}. The printed ones fall on
# {{ (floor.printed < 0).sum() }}, and rise on these: {{ rises.printed | join(", ") or "none" }}. Our runs of
# problems 3 and 11 do not follow print, so a rise there may be our fault. The dissertation also claims less
# time on 7 problems, and we need fewer Jacobians on {{ (jacobians[LIMITS[8]] < jacobians[LIMITS[7]]).sum() | varies }}.

# %% [markdown] tags=[]
# The dissertation defends three more choices: rule (4.4) for the first $\eta$, where it began with
# $\eta=2n$; the factor 0.99 on $\eta$, in place of 1 or of the jump to $10^3$ in (2.35); and restoring $z$
# as well as $x$. We change each alone, in the method as stated and without repetition. A run *misses*,
# marked ✗, if it fails, or ends more than $0.01\max(1,|f^*|)$ above the known minimum $f^*$.

# %% tags=[]
CHANGES = {"as stated": {}} | {f"first η = {eta}": {"eta": eta} for eta in ("2n", 0.001, 1, 1000)}
CHANGES |= {"factor 1": {"damping": 1}, "jump": {"damping": 1e6}, "z restored": {"restore_z": True}}
grid = [{"problem": k} | options for options in CHANGES.values() for k in brisk]
changed = book.run(cases.stated_case, grid, varies=list)
changed["change"] = np.repeat(list(CHANGES), len(brisk))
changed["entry"] = changed.iterations.astype(str) + np.where(changed.reached, "", " ✗")
book.table(pivot(changed, "change", "problem", "entry"), "Iterations, by problem.", volatile=brisk)
changed["cost"] = changed.iterations.where(changed.reached, np.inf)
cost, calls = (pivot(changed, "problem", "change", c) for c in ("cost", "Jacobians"))
better, worse = cost.lt(cost["as stated"], axis=0).sum(), cost.gt(cost["as stated"], axis=0).sum()
decided = np.isfinite(cost.iloc[:, :5]).nunique(axis=1) > 1

# %% tags=[] language="claim"
# The length of the first gradient step can decide whether a run converges.
#
# {{ answer(decided.any(), expect={"quick": "no", "standard": "yes"}) }}
# It decides whether the minimum is reached on {{ decided.sum() | varies }} of {{ len(brisk) }} problems.
# Rule (4.4) does better than $\eta=2n$ on {{ worse["first η = 2n"] | varies }}, and worse on
# {{ better["first η = 2n"] | varies }}.

# %% tags=[] language="claim"
# Shortening the gradient step by 1% where $f$ does not curve upwards helps on some problems.
#
# {{ answer(worse["factor 1"] > better["factor 1"], expect="yes") }}
# It does better than leaving $\eta$ alone on {{ worse["factor 1"] | varies }} of {{ len(brisk) }} problems,
# and worse on {{ better["factor 1"] | varies }}. It does better than the jump of (2.35) on
# {{ worse["jump"] | varies }}, and worse on {{ better["jump"] | varies }}.

# %% tags=[] language="claim"
# Restoring the point after the step along the constraints, too, speeds convergence.
#
# {{ answer(all_or_some(better["z restored"], not worse["z restored"]), expect="partly") }}
# It saves iterations on {{ better["z restored"] | varies }} of {{ len(brisk) }} problems, and costs more
# or fails on {{ worse["z restored"] | varies }}. It needs more Jacobians on
# {{ (calls["z restored"] > calls["as stated"]).sum() | varies }}. The text does not say where in the pass
# this is done; we halve $\|C(z)\|$ after step 7. Problem 7's printed rows come out without it.

# %% tags=[]
curved = runs[runs.stop_code == 0].groupby("problem").ends_curved.all()
grid = product(problem=cases.SYSTEMS, table=["3.2"], cauchy_factor=[0.8, 0.9, 0.962, 0.99, 1])
factors = book.run(cases.dogleg_case, grid, varies=chaotic)
factors = pivot(factors, "cauchy_factor", "problem", "iterations").rename_axis("factor")
factors = factors.loc[:, factors.nunique() > 1]
caption = "Iterations of Algorithm 3.3, on the systems where the Cauchy step's factor matters."
book.table(factors, caption, volatile=[9])
steady = factors.drop(columns=9).sum(axis=1)

# %% tags=[] language="claim"
# In restoration, cutting the Cauchy step to 0.962 of its length gives the fewest iterations.
#
# {{ answer(steady[0.962] == steady.min(), expect="no") }}
# The factor matters on {{ len(factors.columns) }} of 14 systems. Without the chaotic system 9, they take
# {{ steady[0.962] }} iterations with it, and {{ steady[1] }} with the whole step. But on these very
# systems our steps are not the printed ones, so it may be true of the dissertation's code.

# %% tags=[] language="claim"
# Where the method converges, $f$ curves upwards along every step from some iteration on.
#
# {{ answer(all_or_some(*curved), expect="partly") }}
# The last step has $s^Tw>0$ in every converged run of {{ curved.sum() | varies }} of {{ len(curved) }}
# problems. These are the others: {{ curved.index[curved.eq(False)] | join(", ") | varies }}. Problem 4's $f$ is
# concave, so no step can have it, and problem 9's is linear as we run it.

# %% [markdown] tags=[]
# ## The default, and today's solvers
#
# The spectral step sees only the curvature of $f$. Along a curved constraint, what counts is that of the
# *Lagrangian* $f+\lambda^TC$, where $\lambda$ holds the multipliers. Our default, `ipmlib.inexact_restoration`,
# follows Fischer and Friedlander's line search, with the Lagrangian in the merit function, after Bueno, Haeser
# and Martínez. Here $v$ is the constraints' violation, and $h=\|v\|$, with each row divided by its gradient's length.
#
# 1. If the variables are badly scaled, divide each by its magnitude, or by the move that changes a function appreciably.
# 2. Restore the start to $y$, with a thousandth of its $h$, by damped Gauss–Newton steps in the box. Restart
#    elsewhere if they stick, and failing that go to step 8. Run to the end, this is `ipmlib.solve_box_system`.
# 3. Minimise $\nabla f(y)^Td+\frac12d^TBd$ along the linearised constraints, in the box, for $d$ and $\lambda$.
# 4. Go to step 8 if the optimality conditions hold and $d$ is short, or if progress has ended or $\lambda$ diverges.
# 5. Set $\rho\ge\|\lambda\|+\|Bd\|$ in the merit function $\Phi=f+\lambda^Tv+\rho h$.
# 6. Shorten $t\le1$ until $y+td$, moved towards the constraints with $y$'s Jacobian, lowers $\Phi$ by
#    $10^{-4}t|\nabla f^Td|$ and can be restored to a tenth of its violation. That is the new $y$. Raise $\rho$ if
#    restoring did not lower $\Phi$ enough. If no $t$ will do, only restore, or failing that go to step 8.
# 7. Update $B$, a quasi-Newton (damped BFGS) model of the Lagrangian's Hessian, and go to step 3.
# 8. Decide the status, if need be after measuring the noise in the functions and their derivatives.
# 9. If $y$ is feasible, look for a lower point: along the least curvature if $y$ seems optimal, since it
#    may be a saddle, and far along single variables, whose sizes may be too small.
# 10. Go to step 2 from such a point, after a stall, or if the scaling proved wrong; at most 11 times.
#
# A tangent step raises $h$ by $O(t^2\|d\|^2)$ and restoration cuts it by a fixed share, so $t$ stays
# away from zero, and $h$ and $d$ tend to zero. That needs smooth functions, bounded $B$ and $\lambda$, and
# restorations that succeed with steps of order $h$. The code enforces none of these, so step 8 trusts only
# what it measures. In the first 100 passes from step 2, $\rho$ may also halve and the rows' divisors change.
#
# Here every problem is as it should be, but problem 5 still lacks its inequality. One check judges
# all solvers: a violation of at most $10^{-6}$, and $f$ no more than $10^{-6}\max(1,|f^*|)$ above
# the known minimum. SLSQP runs with `ftol=1e-7`, since its default misses problem 11, and
# trust-constr with its default `gtol=1e-8`; tighter settings cost more and solve no more.
# `least_squares` has `tr_solver="lsmr"`. Algorithm 2.1 is `method="spectral"` without options, which
# halves $\theta$ in step 6. Nobody gets second derivatives. The default was developed on these
# problems, the added ones included, so they are no blind test of it.

# %% tags=[]
sums = ["solved", "iterations", "values", "gradients", "constraints", "Jacobians"]


def unsteady(run: dict) -> list[str]:
    """What rounding can move. On problem 9, Algorithm 2.1's violation falls either side of 1e-6."""
    borderline = (run["problem"], run["solver"]) == ("9", "Algorithm 2.1")
    return [*(sums if borderline else sums[1:]), "f", "success"]


grid = product(problem=[*map(str, cases.PROGRAMS), *added], solver=cases.MINIMISERS)
peers = book.run(cases.minimiser_case, grid, varies=unsteady)
on_published = tables.totals(peers[~peers.problem.isin(added)], sums)
on_added = tables.totals(peers[peers.problem.isin(added)], sums)
both = pd.concat({"published": on_published, "added": on_added}, names=["problems"])
labels = {"values": "values of f", "constraints": "values of C"}
book.table(both, f"Totals, of 12 and {len(added)} problems.", labels=labels, volatile=sums)
caption = "Gradients by problem; ✗ fails the check."
book.table(tables.gradient_counts(peers), caption, volatile=cases.MINIMISERS, fold=True)
share = both.xs("default", level=1).sum() / both.xs("SLSQP", level=1).sum()
saved = tables.costs(peers, "gradients").eval("SLSQP - default").dropna()
missed = peers[~peers.solved].groupby("solver", sort=False).problem.agg(", ".join)

# %% tags=[] language="say"
# In all, the default needs {{ share.gradients | varies(".0%") }} of SLSQP's gradients. Of the {{ len(saved) | varies }}
# problems that both solve, it needs fewer on {{ (saved > 0).sum() | varies }} and more on {{ (saved < 0).sum() | varies }}.
# It needs {{ share.Jacobians | varies(".0%") }} of SLSQP's Jacobians, and {{ share.constraints | varies(".0%") }} of its
# values of $C$. It takes {{ share.ms | varies(".1f") }} times as long; SLSQP is compiled, and these functions cost
# next to nothing. The problems that each solver misses are:
# {% for solver in cases.MINIMISERS %}
# - {{ solver }}: {{ missed.get(solver, "none") | varies }}
# {%- endfor %}
#
# A *performance profile* shows the share of the problems that a solver solves within a given
# multiple of the best solver's cost. Higher is better.

# %% tags=[]
grid = product(problem=cases.SYSTEMS, solver=cases.SYSTEM_SOLVERS)
systems = book.run(cases.system_solver_case, grid, varies=["values"])
boxes = tables.totals(systems, ["solved", "values"])
book.table(boxes, "Totals over the systems.", labels={"values": "values of C"}, volatile=["values"])
alt = "Four performance profiles, of evaluations and of time, on the programs and on the systems"
book.show(figures.profiles(peers, systems), "Performance profiles.", alt=alt)
ours, slsqp, basic = (on_published.loc[name] for name in ("default", "SLSQP", "Algorithm 2.1"))
restores = boxes.solved["Algorithm 3.3"] == len(cases.SYSTEMS)
efficient = all_or_some(restores, basic.gradients <= 2 * slsqp.gradients)

# %% tags=[] language="claim"
# Inexact restoration with a trust-region solver is efficient.
#
# {{ answer(efficient, expect="partly") }}
# Algorithm 3.3 solves {{ boxes.solved["Algorithm 3.3"] | int }} of {{ len(cases.SYSTEMS) }} systems.
# But Algorithm 2.1, without repeats, solves {{ basic.solved | varies(".0f") }} of 12 programs to six digits, with
# {{ basic.gradients | varies(".0f") }} gradients and {{ basic.Jacobians | varies(".0f") }}
# Jacobians, where SLSQP solves {{ slsqp.solved | varies(".0f") }} with
# {{ slsqp.gradients | varies(".0f") }} of each. Our default solves {{ ours.solved | int }}, with
# {{ ours.gradients | varies(".0f") }} and {{ ours.Jacobians | varies(".0f") }}.
#
# The test is ours: at most twice SLSQP's gradients. Six digits are more than the dissertation's stopping
# rule asks for, and the rival that it names is sequential gradient restoration, which we did not run.

# %% [markdown] tags=[]
# ### CUTEst
#
# The CUTEst collection's small programs and systems are not run here: `make bench` judges each answer independently,
# and writes `data/reference/cutest.csv`. Every solver gets exact first derivatives and no Hessians.
# The default was developed with these problems in view, which favours it.

# %% tags=[]
cutest = tables.cutest()
alt = "Performance profiles by gradients on CUTEst's programs, and by Jacobians on its systems"
book.show(figures.cutest_profiles(cutest), "Performance profiles on CUTEst.", alt=alt)
kinds = {kind: tables.costs(some, "gradients") for kind, some in cutest.groupby("kind")}

# %% tags=[] language="say"
# {% for kind, costs in kinds.items() %}
# - Of {{ len(costs) }} {{ kind }}s, {% for solver in costs %}{{ solver }} solves
#   {{ costs[solver].count() | varies }}{{ "." if loop.last else "," }} {% endfor %}On those that all
#   solve, the median number of {{ "gradients" if kind == "program" else "Jacobians" }} is
#   {% for solver in costs %}{{ costs.dropna()[solver].median() | varies("g") }} for
#   {{ solver }}{{ "." if loop.last else ", " }}{% endfor %}
# {%- endfor %}
#
# ### A large problem
#
# A rod with temperature $T$ loses heat by radiation, $-T''+T^3=S$, and a source $|S|\le50$ must
# bring it close to a target. On a grid, half of the variables are temperatures and half are
# sources, and the Jacobian is sparse and ill-conditioned. SLSQP now has `ftol=1e-10`, and
# trust-constr `gtol=1e-12`. SLSQP is dense, and pays for it.

# %% tags=[]
size = book.pick(quick=100, standard=1000)
grid = product(problem=[f"rod {size}"], solver=["default", "SLSQP", "trust-constr"])
options = {"seconds": case_seconds, "long": lambda case: case["solver"] == "SLSQP", "varies": list}
rod = book.run(cases.minimiser_case, grid, **options)
shown = ["solved", "f", "violation", "iterations", "gradients", "seconds", "outcome"]
caption = f"The rod, with {size:,} variables."
book.table(rod[["solver", *shown]], caption, formats={"f": ".7f"}, volatile=shown)


# %% [markdown] tags=[]
# ## A variant of your own
#
# The tangent step is an argument: `projection(y, eta)` returns $d$. The restored point `y` has `x`, `f`,
# `gradient`, `violation` (that is $C$), `jacobian` and `problem.box`, and `cases.Point(y.problem, x)`
# evaluates another point. Your $d$ should lower $f$, with $C'(y)\,d=0$ and $y+d$ in the box. Its
# length enters the stopping test, so a run counts as solved only within 1% of the known minimum.
#
# The published $\eta$ sees only the curvature of $f$. This step probes a little way along $d$, and takes
# step 8's quotient for the Lagrangian $f+\lambda^TC$. We run it without repeats, on the cheap problems whose
# derivatives are right. To charge it for the probes, set `measure="Jacobians"`.

# %% tags=["play"]
def lagrangian_step(y: cases.Point, eta: float) -> np.ndarray:
    d = cases.exact_projection(y, eta)  # the published step
    if np.linalg.norm(d) <= 1e-4:
        return d
    multipliers = np.linalg.lstsq(y.jacobian.T, -y.gradient)[0]  # λ: ∇f + C′ᵀλ ≈ 0
    probe = cases.Point(y.problem, y.x + 1e-4 * d / np.linalg.norm(d))
    s, w = probe.x - y.x, probe.gradient - y.gradient + multipliers @ (probe.jacobian - y.jacobian)
    if s @ w <= 0:  # no upward curvature to go by
        return d
    return cases.exact_projection(y, np.clip(s @ s / (s @ w), 1e-3, 1e3))


experiment = ipmlib.workbook.Experiment(
    cases.recovered_case,
    product(problem=[1, 2, 3, 4, 5, 8, 11, 15], strategy=["0"], reading=["recovered"]),
    argument="projection",
    keys=["problem", "strategy"],
    measure="iterations",
    printed=printed,
    solved="reached",
)
mine = book.variant("Lagrangian step", lagrangian_step, experiment)

# %% [markdown] tags=[]
# The step may also live in a module beside this notebook. Put the function in `my_steps.py`, under
# `import numpy as np` and `from ipmlib.studies.restoration import cases`. Then:
#
#     from my_steps import lagrangian_step
#     book.variant("Lagrangian step", lagrangian_step, experiment)
#
# On one problem, call `ipmlib.inexact_restoration(..., method="spectral", projection=lagrangian_step)`.
#
# ## Your own problem
#
# Write a Python file that defines `x0` and `fun`, and if you like `jac`, `bounds`, `constraints`
# and the variables' `names`, all as `scipy.optimize.minimize` takes them. For a system, define
# `equations` in place of `fun`. The file is run as Python, so use only one that you trust.
#
#     ipmlib reports 04 -p own_file my_problem.py
#
# Without a file, this section designs the tank of `data/examples/tank.py`.

# %% tags=["own"]
program, variables = own.read(own_file)
answers = own.all_methods(program)
best = answers[0]["result"]
solution = pd.DataFrame({"variable": variables, "value": best.x})
solution = solution.assign(lower=program.bounds.lb, upper=program.bounds.ub)

# %% tags=["own"] language="say"
# **{{ program.name | plain }}**: {{ "solved" if best.success else "**not** solved" }}, with
# {% if program.fun %}$f$ = {{ best.fun | fmt(".6g") }} and {% endif %}a violation of
# {{ answers[0].violation | varies(".0e") }}. {{ best.message | plain }}

# %% tags=["own"]
book.table(solution.head(20), "The default's answer, in up to 20 variables.")
book.save("solution", solution)
if program.fun and best.multipliers.size:
    rows = np.arange(1, best.multipliers.size + 1)
    book.save("multipliers", pd.DataFrame({"constraint": rows, "multiplier": best.multipliers}))
book.table(own.contents(program), "What was read from the file.")

# %% [markdown] tags=["own"]
# Every solver gets the problem. The violation is measured independently, whereas success is each
# solver's own word.

# %% tags=["own"]
frame = own.comparison(answers)
options = {"labels": {"values": "evaluations"}, "formats": {"f": ".8g"}}
book.table(frame, "The solvers' results.", volatile=frame.columns[1:], **options)
alt = "The value of each variable by solver, and the default's convergence by iteration"
book.show(own.own_solution(answers, variables, program.start), "Answers, and progress.", alt=alt)

# %% [markdown] tags=[]
# ## Exercises
#
# **1.** The wrong Jacobian of problem 7 could have been caught in two lines. Take
# `cases.as_run(7)`, and compare its Jacobian at the start with central differences. Which entry is
# wrong? Why would the check have passed at $x=(1,\dots,1)$?

# %% tags=[]

# %% tags=["solution"]
# Solution
problem = cases.as_run(7)
C, jacobian = (problem.constraints[0][part] for part in ("fun", "jac"))
columns = [(C(problem.start + h) - C(problem.start - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
wrong = np.argwhere(abs(jacobian(problem.start) - np.transpose(columns)) > 1e-4) + 1

# %% tags=["solution"] language="say"
# {{ require(wrong.tolist() == [[1, 3]]) }}
# The entry in row {{ wrong[0, 0] }} and column {{ wrong[0, 1] }}. It is coded as $3x_3$, which
# equals $3x_3^2$ at 0 and at 1. So check derivatives at a point with no special values.

# %% [markdown] tags=[]
# **2.** The stopping test asks for a short $d$, and $d$ is proportional to $\eta$. What happens on
# the circle if $f$ is multiplied by $10^{-8}$, which does not move its minimum? Look at the result's
# `stop_code` and `x`, and compare with the default method.

# %% tags=[]

# %% tags=["solution"]
# Solution
faint = figures.CIRCLE.for_minimize()
faint["fun"] = lambda x: 1e-8 * figures.CIRCLE.fun(x)
faint["jac"] = lambda x: 1e-8 * figures.CIRCLE.jac(x)
early = ipmlib.inexact_restoration(**faint, method="spectral", reading="stated")
right = ipmlib.inexact_restoration(**faint)

# %% tags=["solution"] language="say"
# {{ require(early.stop_code == 0 and early.x[0] < 0 and right.x[0] > 0.94) }}
# Algorithm 2.1 declares convergence at ({{ early.x[0] | fmt(".2f") }},
# {{ early.x[1] | fmt(".2f") }}), on the wrong side of the circle. The right $\eta$ would be
# $5\cdot10^7$, but it may not exceed $10^3$, so $d$ passes the test wherever it is. The default
# finds ({{ right.x[0] | fmt(".2f") }}, {{ right.x[1] | fmt(".2f") }}).

# %% [markdown] tags=[]
# ## Errata and departures
#
# Some of the slips in formulas may be the scan's, and not the author's.
#
# | Where | The text | Here, and why |
# |---|---|---|
# | (3.37), (3.39), (3.41) | The radius, and a factor ½, are missing | Restored; (3.40) is right |
# | (3.51) | The ratio has the wrong sign | Actual over predicted decrease, at the cut step |
# | (3.60) | The first branch tests the gradient's length | It tests whether the Cauchy point leaves the region |
# | Algorithm 3.3 | The first radius exceeds Δ<sub>min</sub>, but Section 3.8's rule need not | The larger of the two in restoration. Tables 3.2 and 3.3 use the rule alone |
# | Algorithm 3.3, step 6 | The radius grows to an undefined maximum | The rule of Section 3.8 |
# | Section 3.8 | Problems 12–14 are called 13–15, and problem 4 has no start | Problem 4 starts at (4, 4, 4), which gives the printed ‖C(x⁰)‖ |
# | Section 3.8 | Problem 10 starts outside its box, and the exponent of infinity is damaged | (3, 3, 0, 0, 1, 1, 1, 0, 0), and 2·10¹⁶ |
# | Section 3.8, (2.34) | The system is called F, and the change in the gradient u | C and w |
# | Table 3.3 | The starts are not given | Those of Section 3.8. Fitted to the printed ‖C(x⁰)‖: 12 and 13 start at 75, and 9 has x₅ ≤ 10,000. Evaluations for differences are not counted |
# | Tables 3.2, 3.3 | Problem 3 has 5 variables | It has 7 |
# | (2.35) | η takes its greatest value without positive curvature | 0.99η, as in (4.20) |
# | (4.4) | Table 4.10 gives problem 10 the fallback η = m/n | So does the recovered reading. The rule itself gives about 0.001 |
# | (4.10) | The first pass starts with θ = ½ | It follows step 2, as the others do |
# | (4.12) | Minimises ‖d + y‖ | Minimises ‖d + η∇f(y)‖, as in (2.9) |
# | (4.14) | Stops at ‖C‖ ≤ 10⁻⁸ | 10⁻⁶, since converged rows print ‖C‖ up to 9.9·10⁻⁷ |
# | Algorithm 2.1, step 4 | A short d goes on to step 5 | In the recovered reading it ends the pass |
# | (4.15) | The Armijo test lacks t | Restored, as in (2.28) |
# | (4.16) | A loop lowers θ, and our copy lacks its body | The rule that step 6 of Algorithm 2.1 states. `reading="plain"` halves θ |
# | Section 4.2.2 | z is restored as well | It is not: Algorithm 2.1 has no such step |
# | Section 4.2.2 | Restoration starts from x, even on a bound | x moves inward by at most 10⁻¹⁰ of its size, since the scaling needs an interior point |
# | Section 4.2.7 | Backtracks to z + td | To y + td, as in Algorithm 2.1 |
# | Algorithm 2.2 | Repeats regardless of ‖d‖ | Stops once ‖d‖ ≤ 10⁻⁴, which gives problem 2's printed inner counts |
# | Tables 3.2, 4.3–4.20 | Systems 6–8 and problems 6, 7 and 9 do not follow from the text | [Fitted slips](#Where-the-odd-values-come-from) |
# | Section 4.3 | Every problem has the collection's start, and the bounds of Chapter 3 | Problem 6's printed runs have the appendix's start, 5·(1, …, 1), and no bounds |
# | Section 4.3.1 | Only problem 5 fails | Table 4.3 gives problem 7 stop code 1, and so does our run |
# | Table 4.11 | ‖d‖ of problems 7–10, and largest limits of 1 | Those norms are the next rows' in Table 4.8, and the limit is at least 10 |
# | Section 4.3 | Iterations are undefined. Problem 15 has no size, and a random start | Our passes plus one. n = 20, and one seeded start; not scored |
# | Table 4.1 | Problem 5's minimum is 5174.4 | That needs the inequality −0.48 ≤ x₃ − x₄ ≤ 0.48, which the appendix omits |
# | Table 4.1 | Problem 9's minimum is 8927.6 | It is local: f jumps at x₂ = 100, and is lower just below |
# | Appendix | Problems 10 and 11 have the starts of 8 and 10 | The collection's, but 11's sign is fitted |
# | Appendix | Wrong signs, terms, bounds or starts in all of problems 1–11 but 4, 6 and 8, and a wrong solution for 15 | Hock and Schittkowski's statements; 15 is solved by xᵢ = 1/√n |
#
# ## References
#
# - M. A. Gomes-Ruggiero, J. M. Martínez and S. A. Santos, "Spectral projected gradient method with
#   inexact restoration for minimization with nonconvex constraints", *SIAM Journal on Scientific
#   Computing* 31(3), 1628–1652, 2009. The source of Algorithms 2.1 and 2.2.
# - J. B. Francisco, N. Krejić and J. M. Martínez, "An interior-point method for solving
#   box-constrained underdetermined nonlinear systems", *Journal of Computational and Applied
#   Mathematics* 177, 67–88, 2005. The source of Algorithm 3.3 and Table 3.3.
# - A. Fischer and A. Friedlander, "A new line search inexact restoration approach for nonlinear programming",
#   *Computational Optimization and Applications* 46, 2010; and L. F. Bueno, G. Haeser and J. M. Martínez, "A
#   flexible inexact-restoration method for constrained optimization", *Journal of Optimization Theory and
#   Applications* 165, 2015. The sources of our default; we saw only the second's introduction.
# - W. Hock and K. Schittkowski, *Test Examples for Nonlinear Programming Codes*, 1981.

# %% tags=[]
book.finish()
