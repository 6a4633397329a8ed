"""R's survival, riskRegression, polspline and ranger, timed inside R."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benches.curve_designs import TIMES, Task


@functools.cache
def has(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True, check=False).returncode == 0


def _run(
    package: str, tables: dict[str, pd.DataFrame], fit: str, estimate: str, runs: int = 1, setup: str = ""
) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"library(survival); library({package})"]
        for name, table in tables.items():
            table.to_csv(Path(folder, name), index=False)
            lines.append(f"{name} <- read.csv('{name}')")
        lines.append(setup)
        lines.append(f"seconds <- c(); for (run in 1:{runs}) seconds[run] <- system.time(fit <- {fit})[[3]]")
        lines.append(f"writeLines(format(c(median(seconds), {estimate}), digits = 15), 'out')")
        subprocess.run(["Rscript", "-e", "\n".join(lines)], cwd=folder, check=True, capture_output=True)
        values = np.loadtxt(Path(folder, "out"))
    return float(values[0]), values[1:]


def _tables(task: Task) -> dict[str, pd.DataFrame]:
    train = pd.DataFrame(task.X).add_prefix("x").assign(time=task.time, event=task.event.astype(int))
    return {"train": train, "new": pd.DataFrame(task.new_X).add_prefix("x"), "at": pd.DataFrame({"t": TIMES})}


def coxph(frame: pd.DataFrame, runs: int) -> tuple[float, float]:
    seconds, values = _run("survival", {"d": frame}, "coxph(Surv(time, event) ~ ., d)", "coef(fit)", runs)
    return seconds, float(values[0])


def coxph_fit(frame: pd.DataFrame, calls: int) -> float:
    """The seconds that its lowest-level Cox fit takes, from a matrix that is made beforehand."""
    fit = f"""local({{
        X <- as.matrix(d[!names(d) %in% c("time", "event")]); y <- Surv(d$time, d$event); control <- coxph.control()
        for (call in 1:{calls}) found <- coxph.fit(X, y, NULL, NULL, NULL, control, NULL, "efron", NULL, resid = FALSE)
        found
    }})"""
    return _run("survival", {"d": frame.astype(float)}, fit, "fit$coefficients", runs=5)[0] / calls


def each_exposure(frame: pd.DataFrame, exposures: np.ndarray) -> float:
    """The seconds of a loop of `coxph.fit`, each from the adjusters' own estimates. Reading is not timed."""
    with tempfile.TemporaryDirectory() as folder:
        exposures.T.tofile(path := Path(folder, "exposures"))
        setup = f"G <- matrix(readBin('{path.as_posix()}', 'double', {exposures.size}), nrow(d))"
        fit = """local({
            X <- cbind(0, as.matrix(d[-(1:2)])); y <- Surv(d$time, d$event); control <- coxph.control()
            start <- c(0, coef(coxph(y ~ X[, -1])))
            for (j in seq_len(ncol(G))) {
                X[, 1] <- G[, j]
                found <- coxph.fit(X, y, NULL, NULL, start, control, NULL, "efron", NULL, resid = FALSE)
            }
            found
        })"""
        return _run("survival", {"d": frame.astype(float)}, fit, "fit$coefficients", setup=setup)[0]


def incidence_difference(frame: pd.DataFrame, time: float) -> tuple[float, np.ndarray]:
    """Of cause 1, with its SE. As ours does, that takes the working models as known, which saves the peer time."""
    fit = f"""{{
        d$arm <- factor(d$arm)
        ate(event = CSC(Hist(time, event) ~ arm + z1 + z2 + z3, data = d),
            censor = coxph(Surv(time, event == 0) ~ arm + z1 + z2 + z3, data = d, x = TRUE, y = TRUE),
            treatment = glm(arm ~ z1 + z2 + z3, data = d, family = binomial),
            data = d, times = {time}, cause = 1, estimator = "AIPTW", known.nuisance = TRUE, verbose = FALSE)
    }}"""
    return _run("riskRegression", {"d": frame}, fit, "fit$diffRisk$estimate, fit$diffRisk$se", runs=3)


def hare(task: Task) -> tuple[float, np.ndarray]:
    fit = "hare(train$time, train$event, as.matrix(train[names(new)]))"
    seconds, values = _run("polspline", _tables(task), fit, "apply(new, 1, function(x) 1 - phare(at$t, x, fit))")
    return seconds, values.reshape(len(task.new_X), -1)


def ranger(task: Task, trees: int, min_leaf: int, threads: int) -> tuple[float, np.ndarray]:
    settings = f"num.trees = {trees}, min.node.size = {min_leaf}, num.threads = {threads}, oob.error = FALSE, seed = 1"
    fit = f"ranger(Surv(time, event) ~ ., train, {settings})"
    estimate = "t(cbind(1, predict(fit, new)$survival)[, findInterval(at$t, fit$unique.death.times) + 1])"
    seconds, values = _run("ranger", _tables(task), fit, estimate)
    return seconds, values.reshape(len(task.new_X), -1)
