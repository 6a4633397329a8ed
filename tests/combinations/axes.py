"""The features, which of them the manual refuses together, and cases in which every other pair meets."""

import functools
import itertools
import random
from typing import NamedTuple

# The first level of each axis is its simplest.
AXES = {
    "record": ("baseline", "visits", "onsets", "visits and onsets", "start-stop", "periods"),
    "design": ("trial", "randomized", "propensity", "treated", "strategies", "sequential", "as started"),
    "entry": ("together", "delayed"),
    "treatment": ("two arms", "three arms", "one term", "two terms", "skewed term"),
    "adjust": ("nothing", "a factor", "a factor and a number"),
    "events": ("in every arm", "none in one"),
    "causes": ("one", "competing", "subdistribution"),
    "censoring": ("dropout", "none", "reasons", "cut-off by arm", "switching"),
    "leaving": ("at any time", "at visits"),
    "strata": ("none", "sites", "small"),
    "clusters": ("none", "many", "few"),
    "weights": ("none", "weights", "frequency", "both"),
    "times": ("untied", "days", "weeks"),
    "ties": ("efron", "breslow"),
    "tau": ("last", "early"),
    "estimator": ("AIPCW", "IPCW", "MPLE"),
    "learners": ("default", "cox", "km", "by arm", "spline", "forest", "stack", "own", "classifier"),
    "memory": ("auto", "on"),
    "folds": ("three", "one"),
    "repeats": ("one", "three"),
    "grid": ("auto", "exact", "thinned"),
    "floor": ("auto", "high", "rescaled"),
    "stabilize": ("yes", "no"),
    "variance": ("auto", "calibrated"),
    "shift": ("none", "doubled"),
    "comparators": ("ten", "two", "matched on visits"),
    "stopping": ("never", "in a window"),
    "starts": ("ahead of any failure", "tied with failures"),
    "given": ("times", "dispensings"),
    "end": ("as recorded", "a cutoff"),
    "clock": ("numbers", "timestamps in hours"),
    "size": ("small", "past thresholds"),
}
# Each of these adds cases to those of the axes before it, whose pinned figures so stay in force.
NEWER_AXES = ["adjust"]
LINEAR = ("one term", "two terms", "skewed term")
ADJUSTED = AXES["adjust"][1:]
SEQUENTIAL = ("sequential", "as started")
EMULATED = ("strategies", *SEQUENTIAL)


class Case(NamedTuple("Levels", [(axis, str) for axis in AXES])):
    @classmethod
    def of(cls, **levels):
        assert all(level in AXES[axis] for axis, level in levels.items()), levels
        return cls(**{axis: own[0] for axis, own in AXES.items()} | levels)

    def __repr__(self):
        levels = [f"{axis}={level!r}" for axis, level in self._asdict().items() if level != AXES[axis][0]]
        return f"Case.of({', '.join(levels)})"

    def has(self, levels):
        """`levels` maps axes to the levels that count."""
        return all(getattr(self, axis) in own for axis, own in levels.items())

    @property
    def is_linear(self):
        return self.treatment in LINEAR

    @property
    def adjusters(self):
        return ["sex", "z"][: AXES["adjust"].index(self.adjust)]

    @property
    def has_curves(self):
        return not (self.is_linear or self.adjusters)

    @property
    def is_emulated(self):
        return self.design in EMULATED

    @property
    def has_ratios(self):
        return self.events == "in every arm"

    @property
    def has_marker(self):
        return self.record not in ("baseline", "onsets")

    @property
    def has_onset(self):
        return self.record not in ("baseline", "visits")

    @property
    def has_rows(self):
        return self.record in ("start-stop", "periods")


# No call can ask for these, or no data can have them.
UNSAYABLE = [
    {"design": EMULATED, "treatment": LINEAR},
    {"design": EMULATED, "adjust": ADJUSTED},
    {"design": SEQUENTIAL, "treatment": ("three arms",)},
    {"design": EMULATED, "censoring": ("cut-off by arm",)},
    {"events": ("none in one",), "treatment": LINEAR},
    {"events": ("none in one",), "design": ("strategies",)},
    {"estimator": ("IPCW", "MPLE"), "variance": ("calibrated",)},
    {"estimator": ("MPLE",), "design": ("randomized", "propensity", "treated")},
]
UNSAYABLE += [{"design": AXES["design"][:4], axis: AXES[axis][1:]} for axis in ("stopping", "starts", "given")]
UNSAYABLE += [
    {"censoring": ("none",), "end": ("a cutoff",)},
    {"design": SEQUENTIAL, "stopping": ("in a window",)},
    {"starts": ("tied with failures",), "record": ("start-stop", "periods")},
    {"starts": ("tied with failures",), "events": ("none in one",)},
]
# MPLE has none of these settings.
UNSAYABLE += [
    {"estimator": ("MPLE",), axis: AXES[axis][1:]}
    for axis in ("learners", "memory", "folds", "repeats", "grid", "floor", "stabilize")
]


class Refusal(NamedTuple):
    levels: dict
    says: str
    """Words of the error, which the manual's table of refusals quotes."""


_SHIFTED = {"shift": ("doubled",)}
REFUSALS = [
    Refusal({"design": ("strategies",), "entry": ("delayed",)}, "enter after time 0"),
    Refusal(
        {"design": SEQUENTIAL, "comparators": ("matched on visits",), "record": ("baseline", "onsets")},
        "match_visits needs visits",
    ),
    Refusal({"design": ("randomized",), "estimator": ("IPCW",)}, "which IPCW lacks"),
    Refusal({"folds": ("one",), "repeats": ("three",)}, "repeats draws new folds"),
    Refusal(
        {"causes": ("subdistribution",), "entry": ("delayed",), "design": AXES["design"][:4]},
        "does not support delayed entry",
    ),
    Refusal({"treatment": LINEAR, "design": AXES["design"][1:4]}, "the treatment terms are linear"),
    Refusal({"treatment": LINEAR, "variance": ("calibrated",)}, "the treatment terms are linear"),
    Refusal(
        {"treatment": LINEAR, "learners": ("km", "by arm"), "censoring": ("dropout", *AXES["censoring"][2:])},
        "the treatment terms are linear",
    ),
    Refusal({"adjust": ADJUSTED, "design": AXES["design"][1:4]}, "and adjust a conditional one"),
    Refusal({"adjust": ADJUSTED, "variance": ("calibrated",)}, "the data have adjust"),
    Refusal({"adjust": ADJUSTED, "events": ("none in one",)}, "zero or infinite"),
    Refusal(_SHIFTED | {"adjust": ADJUSTED}, "cannot be shifted"),
    Refusal(_SHIFTED | {"estimator": ("IPCW", "MPLE")}, "cannot be shifted"),
    Refusal(_SHIFTED | {"treatment": LINEAR}, "cannot be shifted"),
    Refusal(_SHIFTED | {"causes": ("competing", "subdistribution")}, "cannot be shifted"),
    Refusal(_SHIFTED | {"entry": ("delayed",), "design": AXES["design"][:4]}, "cannot be shifted"),
]


def can_be_said(case):
    return not any(map(case.has, UNSAYABLE))


def refusals_of(case):
    return [refusal for refusal in REFUSALS if case.has(refusal.levels)]


def fits(case):
    return can_be_said(case) and not refusals_of(case)


def meetings(case, strength):
    return itertools.combinations(zip(AXES, case, strict=True), strength)


def completed(levels):
    """A case that fits and has these levels, with one more axis changed if need be; `None` if there is none."""
    further = [{}, *({axis: level} for axis, own in AXES.items() if axis not in levels for level in own)]
    return next(filter(fits, (Case.of(**levels, **more) for more in further)), None)


def possible_meetings(strength):
    levels = [[(axis, level) for level in own] for axis, own in AXES.items()]
    every = (each for axes in itertools.combinations(levels, strength) for each in itertools.product(*axes))
    return [each for each in every if completed(dict(each))]


def covering(strength, seed=0):
    """Cases that fit, in which any `strength` levels meet if they can. Each greedily takes those that have yet to."""
    draws = random.Random(seed)
    every, cases = possible_meetings(strength), []

    def gain(case, axis):
        own = [each for each in zip(AXES, case, strict=True) if each[0] != axis]
        meeting = [(axis, getattr(case, axis))]
        others = itertools.combinations(own, strength - 1)
        return sum(tuple(sorted([*meeting, *each], key=lambda pair: place[pair[0]])) in unmet for each in others)

    place = {axis: k for k, axis in enumerate(AXES)}
    for count in range(len(NEWER_AXES) + 1):
        known = [axis for axis in AXES if axis not in NEWER_AXES[count:]]
        unmet = {each for each in every if all(axis in known for axis, _ in each)}
        unmet -= {each for case in cases for each in meetings(case, strength)}
        while unmet:
            wanted = dict(draws.choice(sorted(unmet)))
            case = completed(wanted)
            free = [axis for axis in known if axis not in wanted]
            for axis in 2 * draws.sample(free, len(free)):
                options = [case._replace(**{axis: level}) for level in draws.sample(AXES[axis], len(AXES[axis]))]
                case = max(filter(fits, options), key=lambda option, axis=axis: gain(option, axis))
            cases.append(case)
            unmet -= set(meetings(case, strength))
    return cases


def simplest_forms():
    """Each level on its own."""
    return list(dict.fromkeys(completed(dict(each)) for each in possible_meetings(1)))


@functools.cache
def alone_and_in_pairs():
    return [*simplest_forms(), *covering(2)]


def refused_cases():
    """The simplest case of each refusal, for each of its levels."""
    cases = [
        Case.of(**dict(zip(refusal.levels, levels, strict=True)))
        for refusal in REFUSALS
        for levels in itertools.product(*refusal.levels.values())
    ]
    return [case for case in dict.fromkeys(cases) if can_be_said(case)]


def drawn(seed):
    """A case that fits, with its levels drawn one axis after another."""
    draws, case = random.Random(seed), Case.of()
    for axis in draws.sample(list(AXES), len(AXES)):
        case = draws.choice([each for level in AXES[axis] if fits(each := case._replace(**{axis: level}))])
    return case
