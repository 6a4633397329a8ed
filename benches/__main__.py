"""`python -m benches` prints the speed table; name parts of it, or a study, to run only those."""

import argparse
import warnings

import drcox

from benches import pictures
from benches.speed import fits, learners, reading, release, scaling, sweep
from benches.speed.causes import causes as two_causes
from benches.speed.cohorts import cohorts as emulated
from benches.speed.cohorts import fills, large_cohorts
from benches.speed.follow_up import visits
from benches.speed.screens import large_screen, screen
from benches.speed.switching import models_of_time
from benches.speed.tipping import search, subgroups
from benches.studies import (
    bootstrap,
    causes,
    clinic,
    cohorts,
    combinations,
    default,
    few_clusters,
    few_events,
    floor,
    follow_up,
    outputs,
    paper,
    rare_terms,
    screens,
    strata,
    switching,
    tipping,
)
from benches.tables import show

SPEED = {
    "cox": fits.cox,
    "release": release.times,
    "release-memory": release.peaks,
    "learned": fits.learned,
    "default": fits.default,
    "report": fits.report,
    "visits": visits,
    "cohorts": emulated,
    "fills": fills,
    "large-cohorts": large_cohorts,
    "models-of-time": models_of_time,
    "screen": screen,
    "large-screen": large_screen,
    "tipping": search,
    "subgroups": subgroups,
    "causes": two_causes,
    "files": reading.files,
    "many": fits.many,
    "bootstrap": fits.bootstrap,
    "width": fits.width,
    "thinning": fits.thinning,
    "dense": sweep.dense,
    "sweep": sweep.proportional,
    "forest": learners.forest,
    "spline": learners.spline,
}
OTHER = {
    "scaling": scaling.main,
    "pictures": pictures.main,
    "paper-study": paper.main,
    "floor-study": floor.main,
    "default-study": default.main,
    "follow-up-study": follow_up.main,
    "clinic-study": clinic.main,
    "cohort-study": cohorts.main,
    "combinations-study": combinations.main,
    "causes-study": causes.main,
    "tipping-study": tipping.main,
    "adjusted-study": screens.adjusted_main,
    "screen-study": screens.main,
    "switching-study": switching.main,
    "extrapolation-study": switching.extrapolation_main,
    "bootstrap-study": bootstrap.main,
    "outputs-study": outputs.main,
    "few-events-study": few_events.main,
    "strata-study": strata.main,
    "rare-terms-study": rare_terms.main,
    "few-clusters-study": few_clusters.main,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches", description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join([*SPEED, *OTHER]))
    parts = parser.parse_args().parts or list(SPEED)
    if unknown := set(parts) - {*SPEED, *OTHER}:
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", drcox.DrcoxWarning)
    if timed := [SPEED[part] for part in parts if part in SPEED]:
        show("Speed", ["work", "drcox", "peer", "ratio", "accuracy"], (row for part in timed for row in part()))
    for part in parts:
        if part in OTHER:
            OTHER[part]()


if __name__ == "__main__":
    main()
