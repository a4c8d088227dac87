"""The pictures of notebook 05."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ipmlib.compat import released
from ipmlib.problems.inverse import CURVES, IMAGES
from ipmlib.result import Array
from ipmlib.workbook.plots import COLORS, DASHES, MARKERS, panels, shared_legend, with_legend

__getattr__ = released(__name__)


def l_curve(example: Mapping[str, Any]) -> Figure:
    alphas, misfits, norms, errors = map(np.array, example["curve"])
    _, (left, right) = panels(1, 2)
    left.loglog(misfits, norms)
    right.loglog(alphas, errors)
    corners = {"printed corner": 1e-11, "ours": example["corner"]}
    for index, (label, alpha) in enumerate(corners.items()):
        at = np.abs(np.log(alphas / alpha)).argmin()
        style = {"marker": MARKERS[index], "c": COLORS[index + 1], "ls": "", "ms": 8 - 3 * index}
        left.plot(misfits[at], norms[at], label=f"{label}, α = {alpha:.0e}", **style)
        right.plot(alphas[at], errors[at], **style)
    left.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:g}"[0] in "235" else "")
    left.yaxis.set_major_formatter("{x:g}")
    right.set(xlabel="α", ylabel="error ‖x − x̄‖₂", xticks=np.logspace(-18, 0, 7))
    return with_legend(left, xlabel="residual ‖b − Ax‖₂", ylabel="‖x‖₂")


def at_work(A: Any, b: Array, truth: Array, results: Mapping[str, Any]) -> Figure:
    """Runs on one problem: their answers, their gaps and their CG steps, and the first one's y."""
    _, ((answers, signs), (gaps, steps)) = panels(2, 2, height=2.9)
    answers.plot(truth, color="black", linestyle="--", label="exact")
    for index, (name, result) in enumerate(results.items()):
        history = pd.DataFrame(result.history, columns=["nit", "gap", "cg_iterations"])
        style = {"color": COLORS[index % 8], "marker": MARKERS[index % 8], "label": name}
        answers.plot(result.x, markevery=0.1, **style)
        gaps.semilogy(history.nit, history.gap, **style)
        steps.plot(history.nit, history.cg_iterations, **style)
    name, first = next(iter(results.items()))
    signs.plot(b - A @ first.x, first.dual, "o", alpha=0.6)
    signs.set(title=f"multipliers of {name}", xlabel="residual (b − Ax)ᵢ", ylabel="yᵢ")
    signs.xaxis.set_major_locator(MaxNLocator(5))
    for ax, title in [(gaps, "gap"), (steps, "CG steps")]:
        ax.set(title=title, xlabel="iteration")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return with_legend(answers, title="solution x", xlabel="index j")


def parity(pairs: pd.DataFrame, band: float = 2) -> Figure:
    """Our values against the printed ones, with the ``band`` of a factor either way."""
    figure, axes = panels(1, 3, height=3.8)
    titles = {"iterations": "iterations", "cg_iterations": "CG steps", "error_x": "error in x"}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        shown = pairs[pairs.problem != "blur"] if column == "error_x" else pairs
        both = shown[[column, f"{column}_printed"]].to_numpy(float)
        ends = np.array([both.min() / 1.6, both.max() * 1.6])
        ax.fill_between(ends, ends / band, ends * band, color="0.92")
        ax.plot(ends, ends, color="0.5", linewidth=0.8)
        for index, problem in enumerate([*CURVES, *IMAGES]):
            if len(rows := shown[shown.problem == problem]):
                style = {"marker": MARKERS[index % 7], "color": COLORS[index % 8], "alpha": 0.8}
                ax.loglog(rows[f"{column}_printed"], rows[column], ls="", label=problem, **style)
                if column == "error_x":
                    span = rows.error_x_printed, rows.error_x_low, rows.error_x_high
                    ax.vlines(*span, color=style["color"], linewidth=0.6, alpha=0.4)
        ax.set(xlim=ends, ylim=ends, xlabel="printed", ylabel="ours", title=title)
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    return shared_legend(figure, 5 if pairs.problem.nunique() > 7 else 7)


def images(pictures: Mapping[str, Any], shape: tuple[int, ...] = ()) -> Figure:
    """Column-stacked images on the grey scale of the first, square unless ``shape`` is given."""
    first = np.asarray(next(iter(pictures.values())))
    shape = shape or (round(first.size**0.5),) * 2
    height = min(4.0, 9 / len(pictures) * shape[0] / shape[1]) + 0.5
    figure, axes = panels(1, len(pictures), height=height, squeeze=False)
    for ax, (title, picture) in zip(axes[0], pictures.items(), strict=True):
        ax.imshow(np.reshape(picture, shape, order="F"), "gray", vmin=first.min(), vmax=first.max())
        ax.set_title(title)
        ax.set_axis_off()
    return figure


def shaw(truth: Array, x: Any) -> Figure:
    _, ax = panels()
    t = np.linspace(-np.pi / 2, np.pi / 2, 2 * len(truth) + 1)[1::2]
    ax.plot(t, truth, color="black", linestyle="--", label="exact")
    ax.plot(t, x, label="MPCFCC")
    return with_legend(ax, xlabel="t (radians)", ylabel="x(t)")


def spectra(runs: pd.DataFrame) -> Figure:
    figure, axes = panels(1, len(runs), height=3.7, sharey=True)
    names = ["none", "controlled Cholesky", "splitting", "weighted splitting"]
    for ax, run in zip(axes, runs.to_dict("records"), strict=True):
        for index, name in enumerate(names):
            values = run[name][::-1]
            ax.loglog(1 + np.arange(len(values)), values, ls=DASHES[index], label=name)
        ax.set(title="{problem}, iteration {iteration}".format(**run), xlabel="rank, largest first")
    axes[0].set_ylabel("eigenvalue")
    return shared_legend(figure)


def outliers(run: Mapping[str, Any]) -> Figure:
    """Data with outliers, and what each misfit recovers from them."""
    _, (left, right) = panels(1, 2)
    left.plot(run["b"], ".", color="0.3", markersize=3.5)
    left.set(title="data b, with outliers", xlabel="index i")
    right.plot(run["truth"], color="black", linestyle="--", label="exact")
    right.plot(run["L2"], color=COLORS[1], linestyle="-.", label="least squares, best α")
    right.plot(run["L1"], color=COLORS[0], label="L1, automatic τ")
    return with_legend(right, title="solution x", xlabel="index j")


def restored(run: Mapping[str, Any]) -> Figure:
    """An image restored under each misfit, with titles that can be read in a thumbnail."""
    figure = images({"exact": run["truth"], "least squares": run["L2"], "L1 misfit": run["L1"]})
    for ax in figure.axes:
        ax.title.set_fontsize(24)
    return figure


def misfit_ratios(trials: pd.DataFrame) -> Figure:
    """For each trial, the best L1 error over the best least-squares error."""
    figure, ax = panels(figsize=(8, 3.2))
    problems = list(trials.problem.unique())
    for index, (share, rows) in enumerate(trials.groupby("outliers")):
        place = rows.problem.map(problems.index) + 0.3 * index - 0.15
        label = f"with {share:.0%} outliers" if share else "Gaussian noise"
        ax.plot(place, rows["best L1"] / rows["best L2"], MARKERS[index], alpha=0.6, label=label)
    ax.axhline(1, color="0.4", linewidth=0.8)
    ax.set_xticks(range(len(problems)), problems)
    ax.set(ylabel="L1 error / least-squares error", yscale="log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    return shared_legend(figure, 2)


def own(problem: Any, result: Any) -> Figure:
    """A reader's solution: the pictures, or the fit, x and the path over τ."""
    if problem.picture is not None:
        pictures = {"original": problem.picture.ravel("F"), "blurred, with noise": problem.b}
        return images(pictures | {"restored": result.x}, problem.picture.shape)
    has_path = len(result.path["tau"]) > 1
    figure, axes = panels(1, 3 if has_path else 2, height=3.1)
    axes[0].plot(problem.b, ".", color="0.3", label="b")
    axes[0].plot(problem.A @ result.x, label="Ax")
    with_legend(axes[0], title="data and fit", xlabel="index i")
    axes[1].plot(result.x, marker="." if len(result.x) < 100 else "")
    axes[1].set(title="solution x", xlabel="index j")
    if has_path:
        ax, path = axes[2], result.path
        ax.semilogx(path["tau"], path["misfit"], marker=".", label="‖b − Ax‖₁")
        ax.plot(path["tau"], np.linalg.norm(path["x"], axis=1), "--", label="‖x‖₂")
        ax.axvline(result.tau, color="0.4", linewidth=0.8, label="chosen τ")
        with_legend(ax, title="path", xlabel="τ")
    return figure
