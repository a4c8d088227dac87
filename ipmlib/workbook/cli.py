"""The ``ipmlib`` command."""

import argparse
import shutil
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from ipmlib.workbook import SCALES


def _run(arguments: argparse.Namespace) -> bool:
    from ipmlib import checks
    from ipmlib.problems import downloads
    from ipmlib.workbook import build, grid, notebooks

    scripts = notebooks.find(arguments.names)
    if arguments.command == "notebooks":
        arguments.folder.mkdir(parents=True, exist_ok=True)
        for script in scripts:
            pair = [script, script.with_suffix(".ipynb")]
            if any((arguments.folder / half.name).exists() for half in pair):
                print(f"Kept your copy of {script.stem}.")
                continue
            for half in pair:
                shutil.copyfile(half, arguments.folder / half.name)
        print(f"Open {arguments.folder.resolve()} in JupyterLab.")
        return True
    if arguments.command == "refresh":
        return build.refresh_pairs(scripts, arguments.source)
    jobs = 0 if arguments.jobs is None else checks.integer("--jobs", arguments.jobs, 1)
    downloads.data_folder()  # a mistaken IPMLIB_DATA is an error before anything runs
    downloads.forget_outage()
    if arguments.scheduler:
        if find_spec("distributed") is None:
            raise ValueError("--scheduler needs Dask: install ipmlib with its [dask] extra")
        import_module("distributed").Client(arguments.scheduler, timeout=10).close()
    settings = grid.Settings(jobs=jobs, scheduler=arguments.scheduler)
    if arguments.command == "reproduce":
        return build.reproduce(scripts, settings)
    given, settings = dict(arguments.p or ()), settings._replace(recompute=arguments.recompute)
    return build.build_reports(scripts, arguments.scale, given, arguments.out, settings)


def main(argv: list[str] | None = None) -> int:
    """Exit with 1 if a notebook fails, 2 for bad arguments, 130 after Ctrl-C, 143 on SIGTERM."""
    parser = argparse.ArgumentParser(prog="ipmlib", description="Run the ipmlib workbook.")
    commands = parser.add_subparsers(dest="command", required=True)
    reports = commands.add_parser("reports", help="run notebooks and write their HTML reports")
    again = commands.add_parser("reproduce", help="make every run again, into the archive")
    refresh = commands.add_parser("refresh", help="rewrite notebook pairs and their stored outputs")
    copy = commands.add_parser("notebooks", help="copy the notebooks out, for JupyterLab")
    for command in (reports, refresh):
        words = "a name, or a unique part of one (default: all)"
        command.add_argument("names", nargs="*", metavar="NOTEBOOK", help=words)
    reports.add_argument("--scale", choices=SCALES, default="standard", help="default: standard")
    words = "set a notebook parameter; those named own_* run your own problem only"
    reports.add_argument("-p", nargs=2, action="append", metavar=("NAME", "VALUE"), help=words)
    reports.add_argument("--out", type=Path, metavar="DIR", help="default: under ./reports")
    for command in (reports, again):
        command.add_argument("--jobs", type=int, metavar="N", help="workers (default: all cores)")
        words = "run cases on a Dask cluster"
        command.add_argument("--scheduler", default="", metavar="ADDRESS", help=words)
    reports.add_argument("--recompute", action="store_true", help="rerun outdated archived cases")
    parser.set_defaults(names=[])
    refresh.add_argument("--from", dest="source", choices=("py", "ipynb"), help="the half to keep")
    copy.add_argument("folder", type=Path, metavar="DIR", help="where to put them")
    arguments = parser.parse_args(argv)
    # Leaving by an exception kills the kernel with its workers, even one that is deep in C.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        return 0 if _run(arguments) else 1
    except (ValueError, OSError) as error:
        print(f"ipmlib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        kept = "Finished cases and reports are kept: run again to resume."
        print(f"Interrupted. {kept}", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)
