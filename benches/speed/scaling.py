"""The docs' plot of time against rows."""

from functools import partial

import drcox
from matplotlib.figure import Figure

from benches.peers import lifelines
from benches.speed.measure import COX, race, trial_frame, whole_fit
from benches.tables import IMAGES

SIZES = [1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000]


def main() -> None:
    lines = {
        "drcox, default learners": (partial(whole_fit, drcox.AIPCW()), 100_000),
        "one plain lifelines Cox fit": (lifelines.cox, 100_000),
        "drcox, Cox–Cox, exact grid": (partial(whole_fit, drcox.AIPCW("cox", "cox", grid="exact")), 100_000),
        "drcox, Cox–Cox": (partial(whole_fit, COX), 1_000_000),
    }
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax = figure.subplots()
    for label, (fit, most) in lines.items():
        sizes = [n for n in SIZES if n <= most]
        ax.loglog(
            sizes,
            [race(partial(fit, trial_frame(n)), rounds=3 if n < 10_000 else 1)[0][0] for n in sizes],
            "o-",
            label=label,
        )
    ax.set(xlabel="Rows", ylabel="Seconds", title="Whole five-fold fits on two cores")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    figure.savefig(IMAGES / "scaling.png", dpi=110)
