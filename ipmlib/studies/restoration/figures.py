"""The charts of notebook 04's experiments."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ipmlib.studies.restoration.tables import KEYS, costs
from ipmlib.workbook.plots import COLORS, panels, performance_profile

BLUE, RED = COLORS[:2]
SHORT = {"round(eta)": "η", "max(10,round(eta))": "η₁₀"}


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
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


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
