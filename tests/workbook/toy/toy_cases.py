"""Case functions that misbehave on request. Each call leaves a line in ``log``."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from ipmlib import checks
from ipmlib.problems.downloads import Unavailable
from ipmlib.workbook import case
from ipmlib.workbook.worker import stop_when_spent


def misbehave(fault, log):
    if fault == "raise":
        raise ArithmeticError("on purpose")
    if fault == "die" or (fault == "die once" and not Path(log, "died").exists()):
        Path(log, "died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "wait":
        Path(log, "waiting").touch()
        while not Path(log, "go").exists():
            time.sleep(0.02)
    while fault == "spin":
        pass
    if fault == "nap":
        time.sleep(1.5)
        stop_when_spent()
    if fault == "large":
        checks.within_limit("the toy", 2e9)


@case
def square(n, log="", fault=""):
    if Path(f"no data for {n}").exists():
        raise Unavailable("there is no network")
    if log:
        with open(f"{log}/calls", "a") as calls:
            calls.write(f"{n}\n")
    misbehave(fault, log)
    if fault == "iterate":
        try:
            while True:
                stop_when_spent()
        except StopIteration:
            return {"square": -1}
    if Path(f"altered {n}").exists():
        return {"square": -n}
    return {"square": np.int64(n * n), "powers": np.array([1.0, n])}


def size(path):
    return {"size": len(Path(path).read_text())}


def steps_to_one(n, step=lambda n: n - 1):
    steps = 0
    while n > 1:
        n, steps = step(n), steps + 1
    return {"steps": steps, "seconds": time.time()}
