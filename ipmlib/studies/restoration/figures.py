"""The pictures of notebook 04: the methods on two examples in the plane, then the experiments."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from ipmlib.problems.hock_schittkowski import zero
from ipmlib.restoration.dogleg import Region, dogleg_steps
from ipmlib.restoration.model import Point
from ipmlib.restoration.program import Program, system_start
from ipmlib.restoration.solve import inexact_restoration
from ipmlib.restoration.spectral import Spectral
from ipmlib.result import Array
from ipmlib.studies.restoration.tables import KEYS, costs
from ipmlib.workbook.plots import COLORS, panels, performance_profile, shared_legend

BLUE, RED, GREEN, PINK = COLORS[:4]
GREY = "#555555"
SHORT = {"round(eta)": "η", "max(10,round(eta))": "η₁₀"}
_DISTANCE = lambda x: (x[0] - 1.5) ** 2 + (x[1] - 0.5) ** 2, lambda x: 2 * (x - [1.5, 0.5])
_RING = zero(lambda x: [x[0] ** 2 + x[1] ** 2 - 1], lambda x: [2 * x])
_FLOOR = zero(lambda x: [2 * (x[1] - x[0] ** 2), 1 - x[0]], lambda x: [[-4 * x[0], 2], [-1, 0]])
CIRCLE = Program("circle", *_DISTANCE, [-1.2, 1.5], [_RING])
VALLEY = Program("valley", None, None, [-0.3, 1.4], [_FLOOR], lower=-1, upper=2)


def _plane(ax: Axes, title: str, limits: tuple, level: Callable[[Array], Any]) -> Array:
    """Equal axes under grey contours. Returns the grid."""
    grid = np.array(np.meshgrid(*np.linspace(limits[::2], limits[1::2], 120).T))
    ax.contour(*grid, level(grid), levels=12, colors="#c8c8c8", linewidths=0.7, linestyles="-")
    ax.set(xlim=limits[:2], ylim=limits[2:], aspect="equal", xlabel="$x_1$", ylabel="$x_2$")
    ax.set_title(title, fontsize=10)
    ax.grid(False)
    return grid


def _arrow(ax: Axes, tail: Any, head: Any, color: str, **style: Any) -> None:
    arrow = {"arrowstyle": "-|>", "color": color, "lw": 1.5, "shrinkA": 0, "shrinkB": 0} | style
    ax.annotate("", head, tail, arrowprops=arrow)


def _mark(ax: Axes, point: Array, text: str, color: str = "k", at: tuple = (5, 5)) -> None:
    ax.plot(*point, "o", color=color, markersize=4)
    align = "left" if at[0] >= 0 else "right"
    ax.annotate(text, tuple(point), at, textcoords="offset points", color=color, ha=align)


def _passes(k_trial: int, eta: float) -> list[dict[str, Any]]:
    trace: list[dict[str, Any]] = []
    inexact_restoration(**CIRCLE.for_minimize(), method=Spectral(k_trial, eta, trace, "stated"))
    return trace


def restoration_steps() -> Figure:
    """Figures 2.1–2.3."""
    f, c = _DISTANCE[0], lambda x: _RING["fun"](x)[0]
    passes, repeating = _passes(0, 0.3), _passes(10, 0.16)[0]
    theta, limits = passes[0]["theta"], (-1.6, 1.7, -0.6, 2.1)
    figure, (tangent, repeated, merit) = panels(1, 3, height=3.1, sharey=True)
    _plane(tangent, "2.1  The tangent step", limits, f)
    _plane(repeated, "2.2  Repeated tangent steps", limits, f)
    title = "2.3  Restore, then minimise"
    grid = _plane(merit, title, limits, lambda x: theta * f(x) + (1 - theta) * abs(c(x)))
    for ax in (tangent, repeated, merit):
        ax.contour(*grid, c(grid), [0], colors="k", linewidths=1.4)
        ax.label_outer()

    y, d = passes[0]["y"], passes[0]["d"]
    aim = y - passes[0]["eta"] * CIRCLE.jac(y)
    tangent.axline(y, y + d, color=GREY, linewidth=0.8)
    tangent.plot(*np.transpose([aim, y + d]), ":", color=GREY)
    _arrow(tangent, y, aim, RED)
    _arrow(tangent, y, y + d, BLUE)
    _mark(tangent, y, "$y$", at=(-5, 3))
    _mark(tangent, aim, r"$y-\eta\nabla f$", RED, (-3, -13))
    _mark(tangent, y + d, "$y+d$", BLUE, (-4, 6))

    allowed = abs(c(repeating["x"])) / 2
    repeated.contourf(*grid, abs(c(grid)), [0, allowed], colors=GREEN, alpha=0.13)
    path = [repeating["y"], *repeating["repeated"]]
    _arrow(repeated, repeating["x"], path[0], GREEN)
    _mark(repeated, repeating["x"], "$x$")
    _mark(repeated, path[0], "$y$", at=(-6, -6))
    for k, point in enumerate(path[1:], start=1):
        color, note = (BLUE, "") if abs(c(point)) <= allowed else (RED, " refused")
        _arrow(repeated, path[k - 1], point, color)
        _mark(repeated, point, f"$z_{k}$" + note, color, (0, 7))

    for k, step in enumerate(passes[:4]):
        _arrow(merit, step["x"], step["y"], GREEN)
        _arrow(merit, step["y"], step["z"], BLUE)
        if k < 2:
            _mark(merit, step["x"], "$z^0=x^1$" if k else "$x^0$", at=(-3, 6) if k else (5, 5))
            _mark(merit, step["y"], f"$y^{k}$", GREEN, (-6, -4) if k == 0 else (-5, 0))
    merit.plot(*passes[-1]["z"], "*", color=RED, markersize=11)
    return figure


def iterates(program: Program, path: Sequence[Any]) -> Figure:
    """A run over the contours of f, or of ‖C‖ for a system. The black curves are C = 0."""
    points, C = np.array(path, dtype=float), program.constraints[0]["fun"]
    (left, bottom), (right, top) = points.min(0, initial=-1) - 0.3, points.max(0, initial=2) + 0.3
    figure, ax = panels(height=4)
    level = program.fun or (lambda x: np.sqrt(np.linalg.norm(C(x), axis=0)))
    grid = _plane(ax, f"{len(points) - 1} iterations", (left, right, bottom, top), level)
    for values in C(grid):
        ax.contour(*grid, values, [0], colors="k", linewidths=1.2)
    ax.plot(*points.T, "o-", color=BLUE, markersize=3)
    _mark(ax, points[0], "start")
    return figure


def flow_chart() -> Figure:
    """Figure 2.4."""
    steps = [
        (r"1  Restore: find $y$ with $\|C(y)\| \leq r\,\|C(x)\|$", "none", "stop 4: not restored"),
        (r"2–4  Project: $d = P(y-\eta\nabla f(y)) - y$", "$C(y)$, $d$ small", "stop 0: converged"),
        (r"5  Halve $t$ until $z = y+td$ lowers $f$ enough", "$t$ tiny", "stop 1"),
        (r"6  Lower $\theta$ until Pred $\geq (\|C(x)\|-\|C(y)\|)/2$", r"$\theta$ tiny", "stop 2"),
        (r"7  Is Ared $\geq$ 0.1 Pred?", "$t$ tiny", "stop 1"),
        (r"8  Set $x = z$ and update $\eta$", "limit", "stop 3"),
    ]
    figure, ax = panels(figsize=(8, 4))
    ax.set(xlim=(0, 10), ylim=(5.5, -0.5))
    ax.axis("off")
    centred = {"ha": "center", "va": "center"}
    for row, (step, condition, ending) in enumerate(steps):
        ax.add_patch(Rectangle((1.4, row - 0.3), 5, 0.6, facecolor="#e5f1f8", edgecolor=BLUE))
        ax.text(1.55, row, step, va="center")
        _arrow(ax, (6.4, row), (8, row), GREY, lw=1)
        ax.text(7.2, row - 0.2, condition, fontsize=9, **centred)
        ax.text(8.1, row, ending, va="center", color=GREEN if row == 1 else RED)
        if row:
            _arrow(ax, (3.9, row - 0.7), (3.9, row - 0.3), "k", lw=1)
    for x, start, end, words in ((1.05, 4, 3, "no: halve $t$"), (0.35, 5, 0, "next iteration")):
        ax.plot([1.4, x, x], [start, start, end], color="k", linewidth=1)
        _arrow(ax, (x, end), (1.4, end), "k", lw=1)
        ax.text(x - 0.17, (start + end) / 2, words, rotation=90, fontsize=9, **centred)
    return figure


def _ellipse(ax: Axes, x: Array, semi_axes: Array, color: str = GREEN, style: str = "-") -> None:
    ax.add_patch(Ellipse(tuple(x), *(2 * semi_axes), fill=False, color=color, linestyle=style))


@np.errstate(invalid="ignore")  # at the exact root, the Cauchy step's length is 0/0
def trust_region_steps() -> Figure:
    """Figures 3.1–3.5, and the whole run."""
    start = system_start(**VALLEY.for_system(), args=(), scaled=False)
    x, box = start.x, start.problem.box
    region, radius, limits = Region(start, *box), 1.3, (-1.7, 2.3, -1.2, 2.8)
    # The model's minimisers for ever smaller radii, from the Newton step down to zero.
    dampings = np.geomspace(1e-4, 1e4, 800)[:, None, None] * np.diag(1 / region.v)
    exact = np.linalg.solve(region.J.T @ region.J + dampings, -region.gradient)

    def best(radius: float) -> Array:
        return x + min(exact, key=lambda p: abs(region.length(p) - radius))

    def residual(grid: Array) -> Array:
        return np.sqrt(np.linalg.norm(_FLOOR["fun"](grid), axis=0))

    def model(grid: Array) -> Array:
        return np.linalg.norm(region.F + (grid.T - x) @ region.J.T, axis=2).T

    figure, axes = panels(2, 3, height=3.45, sharex=True, sharey=True)
    titles = ["3.1  Trust-region and Newton steps", "3.2  The scaled region"]
    titles += ["3.3  The Cauchy point", "3.4  The dogleg", "3.5  Shrinking the radius"]
    titles += ["Algorithm 3.3, start to finish"]
    levels = [residual, residual, model, model, model, residual]
    for ax, title, level in zip(axes.flat, titles, levels, strict=True):
        _plane(ax, title, limits, level)
        _mark(ax, x, "$x$")
        ax.label_outer()
    newton, scaling, cauchy, dogleg, shrinking, run = axes.flat
    for ax in (newton, cauchy, dogleg):
        _ellipse(ax, x, radius * np.sqrt(region.v))
    for ax in (scaling, run):
        ax.add_patch(Rectangle(tuple(box[0]), *(box[1] - box[0]), fill=False, color="k"))
    for ax in (newton, scaling, run):
        ax.plot(1, 1, "*", color=RED, markersize=11)

    _arrow(newton, x, x + region.newton, PINK)
    _arrow(newton, x, best(radius), BLUE)
    _mark(newton, x + region.newton, "Newton", PINK, (5, -3))
    _mark(newton, best(radius), "trust region", BLUE, (-6, -3))

    for centre in (x, np.array([1.2, -0.2]), np.array([-0.92, 1.3])):
        _ellipse(scaling, centre, 0.25 * np.sqrt(Region(Point(start.problem, centre), *box).v))
        _ellipse(scaling, centre, np.full(2, 0.25), GREY, ":")
        scaling.plot(*centre, "k.")

    corner = x + region.cauchy(radius)
    _arrow(cauchy, x, corner, RED)
    _mark(cauchy, corner, "Cauchy point", RED, (6, -3))

    for ax in (dogleg, shrinking):
        ax.plot(*(x + exact).T, "--", color=BLUE)
    dogleg.plot(*np.transpose([x, corner, x + region.newton]), color=RED)
    _mark(dogleg, x + region.dogleg(radius), "dogleg step", RED, (-6, -16))
    _mark(dogleg, best(radius), "exact step", BLUE, (7, 3))

    _arrow(shrinking, x, x + 1.6 * region.cauchy(radius), RED)
    shrinking.text(-1.6, -0.55, r"$-D^{-2}\nabla F$", color=RED)
    for smaller in (0.35, 0.8, radius, 1.7):
        _ellipse(shrinking, x, smaller * np.sqrt(region.v))
        shrinking.plot(*best(smaller), "o", color=BLUE)

    path = np.array([x, *(point.x for point, _ in dogleg_steps(start, *box))])
    run.plot(*path.T, "o-", color=BLUE, markersize=3)
    return figure


def iteration_scatter(runs: pd.DataFrame, printed: pd.DataFrame) -> Figure:
    """Our iterations against the printed ones, with their ranges if the runs have any."""
    both = printed.merge(runs, on=KEYS, suffixes=("_printed", ""))
    figure, ax = panels(figsize=(6, 4.2))
    ends = np.array([1.5, 900])
    ax.plot(ends, ends, color="#777777", linewidth=0.8)
    ax.fill_between(ends, ends / 2, ends * 2, color="#e5f1f8")
    if "iterations_low" in both:
        span = both.iterations_low, both.iterations_high
        ax.vlines(both.iterations_printed, *span, color="#aaaaaa", linewidth=1.2, zorder=1)
    equal = both.iterations == both.iterations_printed
    for rows, style, word in ((both[~equal], "^C1", "others"), (both[equal], "oC0", "the same")):
        counts = rows.iterations_printed, rows.iterations
        ax.loglog(*counts, style, alpha=0.75, markersize=6, label=f"{len(rows)} {word}")
    for problem, rows in both.groupby("problem"):
        if not 0.5 < (rows.iterations / rows.iterations_printed).quantile(0.4) < 2:
            point = rows[["iterations_printed", "iterations"]].median()
            ax.annotate(f"problem {problem}", tuple(point), (7, 5), textcoords="offset points")
    ax.set(xlim=ends, ylim=ends)
    ax.set_xlabel("printed iterations", fontsize=15)
    ax.set_ylabel("our iterations", fontsize=15)
    ax.tick_params(labelsize=13)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.legend(loc="lower right", fontsize=13, handletextpad=0.1)
    return figure


def strategy_panels(runs: pd.DataFrame, printed: pd.DataFrame, column: str, first: int) -> Figure:
    """Twelve figures numbered from 4.``first``: counts and time over those without repetition."""
    figure, axes = panels(4, 3, height=2.15, sharex=True)
    curves = (column, column.replace("_", " "), BLUE, "o"), ("time_s", "time", RED, "s")
    for number, (ax, problem) in enumerate(zip(axes.flat, printed.problem.unique(), strict=True)):
        title = f"4.{first + number}  Problem {problem}"
        for side, frame, line in (("printed", printed, ":"), ("ours", runs, "-")):
            rows = frame[frame.problem == problem]
            if rows.empty:
                continue
            names = [SHORT.get(strategy, strategy) for strategy in rows.strategy]
            for measure, name, color, marker in curves:
                values = rows[measure].to_numpy(dtype=float)
                style = {"color": color, "marker": marker, "linestyle": line, "markersize": 3.5}
                face = color if side == "ours" else "white"
                ax.plot(names, values / values[0], label=f"{name}, {side}", mfc=face, **style)
            if side == "ours":
                base = rows[column].iloc[0]
                title += f" ({base:.0f} iterations, {1e3 * rows.time_s.iloc[0]:.0f} ms)"
            if f"{column}_low" in rows:
                span = rows[f"{column}_low"] / base, rows[f"{column}_high"] / base
                ax.fill_between(names, *span, color=BLUE, alpha=0.15, linewidth=0)
        if problem == 7:  # 5.148 s among times of about 0.5 s
            ax.text(0.43, 0.88, "← a misprint?", color=RED, fontsize=8.5, transform=ax.transAxes)
        ax.set_title(title, fontsize=9)
        ax.set_ylim(0, 1.08 * ax.dataLim.y1)
        ax.tick_params(labelsize=8.5)
    figure.supxlabel("limit on repeated steps (η: round(η); η₁₀: at least 10)", fontsize=10)
    figure.supylabel("multiple of the cost without repetition", fontsize=10)
    return shared_legend(figure, loc="outside upper center")


def profiles(programs: pd.DataFrame, systems: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, height=3.1, sharey=True)
    measures = {"gradients": "gradients", "values": "values of C", "seconds": "time"}
    rows = ("Programs", programs, "gradients"), ("Systems", systems, "values")
    for pair, (title, runs, count) in zip(axes, rows, strict=True):
        for ax, column in zip(pair, (count, "seconds"), strict=True):
            performance_profile(ax, costs(runs, column), measures[column])
            ax.set_title(f"{title}: {measures[column]}")
    return figure


def cutest_profiles(runs: pd.DataFrame) -> Figure:
    figure, axes = panels(1, 2, sharey=True)
    for ax, kind, measure in ((axes[0], "program", "gradients"), (axes[1], "system", "Jacobians")):
        table = costs(runs[runs.kind == kind], "gradients").clip(lower=1)
        performance_profile(ax, table, measure)
        ax.set_title(f"{len(table)} {kind}s")
    return figure
