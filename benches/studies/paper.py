"""Our run of the paper's study beside its published figures."""

import numpy as np
import pandas as pd
from drcox.simulation.paper import paper_study
from matplotlib.figure import Figure

from benches.studies.published import REPLICATES, TABLES
from benches.tables import IMAGES, RUNS, show

MEASURES = ["bias", "sd", "se", "coverage"]


def _verdict(ours: pd.Series, theirs: pd.Series) -> str:
    """Learned rows are judged by RMSE. The rest are judged by each difference, in its Monte Carlo errors."""
    if "spline" in ours.name or "RSF" in ours.name:
        return f"RMSE {ours['rmse'] / np.hypot(theirs['bias'], theirs['sd']):.2f}× the paper's"
    # The paper's own errors are taken to be like ours, plus the rounding of its figures.
    rounding = {"bias": 1e-3, "sd": 1e-3, "se": 1e-3, "coverage": 1e-2}
    spread = {
        m: np.sqrt(ours[f"{m}_mc"] ** 2 * (1 + ours["replicates"] / REPLICATES) + rounding[m] ** 2 / 12)
        for m in MEASURES
    }
    apart = [
        f"{m.upper() if len(m) == 2 else m} {z:+.1f}"
        for m in MEASURES
        if abs(z := (ours[m] - theirs[m]) / spread[m]) > 3
    ]
    return f"differs: {', '.join(apart)}" if apart else "agrees"


def main(replicates: int = REPLICATES) -> None:
    figure = Figure(figsize=(10, 12), layout="constrained")
    for axes, ((scenario, n), published) in zip(figure.subplots(4, 4, sharey=True), TABLES.items(), strict=True):
        ours = paper_study(n, scenario, replicates, checkpoint=RUNS / "paper").set_index("estimator")
        theirs, rows = pd.DataFrame(published, MEASURES).T, []
        for name, row in ours.iterrows():
            cells = [
                f"{row[m]:.3f} ± {row[f'{m}_mc']:.3f} ({theirs[m][name]:.{2 if m == 'coverage' else 3}f})"
                for m in MEASURES
            ]
            failed = f"; {row['failed']} failed" if row["failed"] else ""
            rows.append([name, *cells, _verdict(row, theirs.loc[name]) + failed])
        show(f"### Scenario {scenario}, n = {n:,}", ["estimator", "bias", "SD", "SE", "coverage", "comparison"], rows)
        for ax, measure, label in zip(axes, MEASURES, ["bias", "SD", "SE", "coverage"], strict=True):
            ax.errorbar(
                ours[measure],
                ours.index,
                xerr=2 * ours[f"{measure}_mc"],
                fmt="o",
                markersize=4,
                label="drcox ± 2 Monte Carlo errors",
            )
            ax.plot(theirs[measure], theirs.index, "x", label="paper")
            ax.set_title(f"Scenario {scenario}, n = {n:,}: {label}", fontsize=9)
            ax.tick_params(labelsize=8)
            ax.grid(alpha=0.25)
    axes[0].invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(IMAGES / "paper-study.png", dpi=100)
