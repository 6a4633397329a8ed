"""The command line's options."""

import argparse
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NoReturn

from drcox import _core
from drcox.cli import demo, emulate, fit, plan, screen, study, tables
from drcox.cli.estimator import ESTIMATORS
from drcox.data.forms.visits import DUPLICATE_RULES
from drcox.estimators.two_stage import DISTRIBUTIONS
from drcox.learners.stack import SHORTHANDS
from drcox.simulation.paper import TREES
from drcox.working.problem import HAZARDS

_NAMES: dict[str, Any] = {"action": "append", "metavar": "A,B"}

_EXAMPLES = """examples:
  drcox demo
  drcox demo cohort
  drcox fit trial.csv --time days --event died --treatment arm --covariates age,stage
  drcox study --scenario 2 --n 500 --replicates 100"""

_FIT_EXAMPLES = """examples:
  drcox fit trial.csv --time days --event died --treatment arm --covariates age,stage
  drcox fit trial.xlsx --time months --event status --event-value dead --treatment arm --json
  drcox fit adtte.xpt --time AVAL --censored CNSR --treatment TRTP --covariates AGE,SEX \\
      --where PARAMCD=OS --reference Placebo --report os.html
  drcox fit adsl.csv --id USUBJID --origin RANDDT --time OSDT --event DIED --treatment TRT01P \\
      --onset progressed=PDDT --censor-at switch=XODT --visits adlb.csv --visit-time ADT \\
      --visit-parameter PARAMCD --visit-value AVAL --report os.html
  drcox fit @plan.txt --report os.html      with the file and other options written in plan.txt"""

_EMULATE_EXAMPLES = """examples:
  drcox emulate people.csv --id id --origin diagnosed --time last_seen --event died --started first_dose \\
      --covariates age --visits labs.csv --visit-time date --strategy never --strategy soon:start=0..90
  drcox emulate months.csv --id id --period month --event died --treated on_drug --covariates age,cd4 \\
      --sequential --tau 24 --report trial.html"""

_SCREEN_EXAMPLES = """examples:
  drcox screen people.csv --id id --time months --event died --adjust age,stage --covariates ecog \\
      --exposures genes.parquet --csv found.csv --plots found.png
  drcox screen people.csv --id id --time months --event died --exposures expression.tsv --exposures-in-rows"""

_STUDY_EXAMPLES = """examples:
  drcox study                                        all four tables, 1,000 replicates each
  drcox study --scenario 2 --n 500 --replicates 100  a part; run it again to resume or extend it"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)

    def flags_with_values(self) -> set[str]:
        return {flag for action in self._actions if action.nargs != 0 for flag in action.option_strings}

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"drcox: error: {message}; see {self.prog} --help\n")


def _number_or_word(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _fraction(text: str) -> float:
    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is no number or fraction, such as 0.5 or 1/3") from None


def _add_follow_up(command: argparse.ArgumentParser) -> None:
    pairs: dict[str, Any] = {"action": "append", "metavar": "NAME=C[,FLAG]"}
    option: dict[str, Any] = {"action": tables.FileOption, "default": argparse.SUPPRESS}
    add = command.add_argument_group("what happens after baseline").add_argument
    add("--id", metavar="C", help="the subject")
    add("--start", metavar="C", help="the time of entry; with --id, start-stop rows, whose covariates may change")
    add("--origin", metavar="C", help="a date; times that are dates become date - origin + 1")
    add("--onset", **pairs, help="an indicator that turns on at this time, where FLAG is true; may be repeated")
    add("--censor-at", **pairs, help="censor at this time, such as a switch; may be repeated")
    add("--reason", metavar="C", help="why a subject was censored; it may be the --censored column")
    add("--administrative", action="append", metavar="V", help="a --reason unrelated to prognosis; may be repeated")
    add("--cutoff", type=_number_or_word, metavar="C", help="the end of the data: a column, or one date or time")
    joined = "a table with a row a subject, joined on --id; may be repeated"
    add("--merge", action=tables.FileOption, metavar="FILE", help=joined)
    add("--merge-id", **option, metavar="C", help="its subject (default: as --id)")
    add("--merge-where", **option, metavar="C=V", help="as --where, for the --merge before it")
    add("--merge-sheet", **option, metavar="NAME", help="as --sheet, likewise")

    add = command.add_argument_group("visits (an option after a --visits is for that file)").add_argument
    add("--visits", **option, metavar="FILE", help="measurements over time, joined on --id; may be repeated")
    add("--visit-sheet", **option, metavar="NAME", help="as --sheet")
    add("--visit-id", **option, metavar="C", help="its subject (default: as --id)")
    add("--visit-time", **option, metavar="C", help="its time or date")
    add("--visit-time-unit", **option, metavar="UNIT", help="its unit, if not that of --time")
    add("--visit-where", **option, metavar="C=V", help="as --where; DTYPE= keeps the rows in which that is blank")
    add("--visit-values", **option, metavar="A,B", help="the columns, or the parameters, to use (default: all)")
    add("--visit-parameter", **option, metavar="C", help="in the long form, what was measured, such as PARAMCD")
    add("--visit-value", **option, metavar="C", help="in the long form, its value, such as AVAL")
    add("--visit-baseline", **option, type=float, metavar="T", help="the last time that is baseline (default: 0)")
    add("--visit-duplicates", **option, choices=DUPLICATE_RULES, help="for two values at one time (default: raise)")
    command.set_defaults(visit_tables=(), merge_tables=())


def _add_terms(command: argparse.ArgumentParser, needs_treatment: bool) -> None:
    add = command.add_argument_group("the Cox model").add_argument
    add("--treatment", required=needs_treatment, metavar="C", help="the arm")
    add("--linear", action="store_true", help="--treatment lists numeric columns that enter linearly")
    add("--reference", metavar="ARM", help="the arm that the others are compared with (default: the first, sorted)")
    add("--adjust", **_NAMES, help="baseline variables that the hazard ratio is conditional on")
    command.set_defaults(dispensings=None)


def _add_fit(command: argparse.ArgumentParser) -> None:
    _add_terms(command, needs_treatment=True)
    _add_analysis(command, needs_time=True)
    _add_switching(command)
    command.set_defaults(run=fit.run)


def _add_switching(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("switching, with --estimator rpsftm or two-stage").add_argument
    add("--all-methods", action="store_true", help="with any estimator: set the six methods side by side")
    add(
        "--switch-arms",
        action="append",
        metavar="ARM",
        help="with any estimator: whose switches count; may be repeated",
    )
    add("--switch", metavar="NAME", help="which --censor-at is the switch (default: the only one)")
    add("--recensor", choices=["yes", "no", "weights"], help="(default: yes for rpsftm, weights for two-stage)")
    add("--effect-ratio", type=float, metavar="K", help="rpsftm: what psi is multiplied by in switchers (default: 1)")
    add("--method", choices=["logrank", "ipe"], help="rpsftm: how psi is found (default: logrank)")
    add("--after", metavar="NAME", help="two-stage: the --onset that switches follow")
    add("--first-stage-covariates", **_NAMES, help="two-stage: (default: all)")
    add("--distribution", choices=DISTRIBUTIONS, help="two-stage: that of the first stage (default: weibull)")
    add("--replicates", type=int, metavar="N", help="of the bootstrap (default: 500)")


def _add_screen(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("exposures").add_argument
    add("--exposures", required=True, metavar="FILE", help="a column an exposure; rows are matched by --id, if given")
    add("--exposures-in-rows", action="store_true", help="instead a row an exposure, named in the first column")
    add("--exposures-id", metavar="C", help="its subject (default: as --id)")
    add("--exposures-sheet", metavar="NAME", help="as --sheet")
    add("--exposures-missing-words", **_NAMES, help="as --missing-words, which does not reach the exposures")
    add("--refit", type=int, default=10, metavar="N", help="how many top hits get a full fit (default: 10)")
    _add_terms(command, needs_treatment=False)
    _add_data(command, needs_time=True)
    _add_estimator(command)
    _add_reading(command)
    _add_output(command)("--plots", metavar="OUT.png", help="draw the QQ and volcano plots")
    command.set_defaults(run=screen.run, by=None)


def _add_emulate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("treatment").add_argument
    add("--started", metavar="C[,FLAG]", help="the time or date of starting; blank is never")
    add("--stopped", metavar="C[,FLAG]", help="likewise, of stopping")
    add("--treated", metavar="C", help="instead, 0 or 1 on start-stop rows, or on a row a period")
    add("--period", metavar="C", help="in the place of --start and --time: the row covers (period, period + 1]")
    ties = "for a start and an event at one time: split the events around it, or put all before (default: split)"
    add("--tied-events", choices=["split", "before"], help=ties)

    add = command.add_argument_group("treatment from a table of fills").add_argument
    add("--dispensings", metavar="FILE", help="a row a fill, joined on --id; in the place of --started")
    add("--dispensing-sheet", metavar="NAME", help="as --sheet")
    add("--dispensing-id", metavar="C", help="its person (default: as --id)")
    add("--dispensing-time", metavar="C", help="its time or date")
    add("--dispensing-where", action="append", metavar="C=V", help="as --where, such as to choose one drug")
    add("--supply", type=_number_or_word, metavar="C", help="its days of supply, or one number for all")
    add("--gap", type=float, metavar="T", help="how long without supply still counts as treated (default: 30 days)")
    stockpile = "an early refill begins when the last one runs out (default: on)"
    add("--stockpile", action=argparse.BooleanOptionalAction, help=stockpile)
    add(
        "--washout",
        type=float,
        metavar="T",
        help="an earlier fill within it marks a prevalent user (default: 365 days)",
    )

    group = command.add_argument_group("the trial")
    design, add = group.add_mutually_exclusive_group(required=True), group.add_argument
    strategy = "never, or NAME:start=A..B with any of ,stop=A..B or ,stop=any and ,after=ONSET; give two or more"
    design.add_argument("--strategy", action="append", metavar="S", help=strategy)
    design.add_argument("--sequential", action="store_true", help="each starter against some who had not started")
    add("--reference", metavar="NAME", help="the strategy that the others are compared with (default: the first)")
    add(
        "--late-share",
        type=_fraction,
        metavar="P",
        help="the last share of a grace period, which represents its end (default: 1/3)",
    )
    add("--eligible", metavar="NAME", help="with --sequential: an onset, or a 0/1 column")
    add("--comparators", type=int, metavar="N", help="with --sequential: for each starter (default: 10)")
    protocol = "with --sequential: censor at a later start or stop (default: on)"
    add("--per-protocol", action=argparse.BooleanOptionalAction, help=protocol)
    recent = "with --sequential: comparators whose last visit is as recent (default: where starts fall on visits)"
    add("--match-visits", action=argparse.BooleanOptionalAction, help=recent)
    _add_analysis(command, needs_time=False)
    command.set_defaults(run=emulate.run, treatment=None, adjust=None)


def _add_data(command: argparse.ArgumentParser, needs_time: bool) -> Any:
    """Returns the way to add an option about the rows."""
    command.add_argument(
        "file", help="CSV, TSV, Excel, Parquet, SAS, Stata, SPSS, R or Dataset-JSON, compressed or not"
    )
    roles = command.add_argument_group("columns")
    add = roles.add_argument
    add("--time", required=needs_time, metavar="C", help="follow-up time; with A,B, the first that is not blank")
    units = "minutes, hours, days, weeks, months or years (default: as in AVALU); for another column of times, C=UNIT"
    add("--time-unit", action="append", metavar="UNIT", help=units)
    status = roles.add_mutually_exclusive_group(required=True)
    status.add_argument("--event", metavar="C", help="1, True or Yes for a failure")
    status.add_argument("--censored", metavar="C", help="CDISC's CNSR: 0 for a failure, a positive code for censoring")
    add("--event-value", action="append", metavar="V", help="the value of --event that means failure; may be repeated")
    add("--competing", action="append", metavar="V", help="a value that means a competing event; may be repeated")
    add("--covariates", **_NAMES, help="variables for the working models")
    add("--categorical", **_NAMES, help="columns whose numbers are labels")
    add("--strata", **_NAMES, help="a baseline hazard for each combination")
    add("--weights", metavar="C", help="sampling weights")
    add("--frequency", metavar="C", help="whole counts: each row stands for that many subjects")
    add("--cluster", metavar="C", help="rows that are not independent")

    _add_follow_up(command)

    add = command.add_argument_group("rows").add_argument
    add("--where", action="append", metavar="C=V", help="keep rows by =, !=, <, <=, > or >=; may be repeated")
    add("--tau", type=float, help="the end of follow-up (default: the last time)")
    add("--missing", choices=["raise", "drop", "impute"], default="raise", help="(default: raise)")
    return add


def _add_estimator(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("estimator").add_argument
    add(
        "--estimator",
        type=str.lower,
        choices=list(ESTIMATORS),
        default="aipcw",
        help="augmented (the default) or plain inverse probability of censoring weighting, ordinary Cox regression, "
        "or a method for switching",
    )
    add("--hazard", choices=HAZARDS, help="with --competing; subdistribution is Fine-Gray (default: cause-specific)")
    add("--failure", metavar="L", help=f"the failure model: auto, {', '.join(SHORTHANDS)}")
    add("--censoring", action="append", metavar="L", help="likewise, or such as cox-by-arm; for one group, GROUP=L")
    add("--failure-covariates", **_NAMES, help="the covariates of the failure model (default: all)")
    add("--censoring-covariates", **_NAMES, help="likewise for censoring; for one group, GROUP=A,B")
    memory = "give the models history features: changes and missed visits (default: the default learners alone)"
    add("--memory", action=argparse.BooleanOptionalAction, help=memory)
    propensity = "gain precision in a trial, or adjust for confounding"
    add("--propensity", choices=["randomized", "logistic", "auto"], help=propensity)
    add("--population", metavar="ARM", help="with --propensity: for the effect among those like this arm's")
    add("--propensity-clip", type=float, metavar="P", help="keep propensities this far from 0 and 1 (default: 0.01)")
    add("--folds", type=_number_or_word, metavar="N", help="a count (default: 5), or a column of fold labels")
    add("--repeats", type=int, metavar="N", help="random splits, combined by their median (default: 1)")
    add("--stabilize", action=argparse.BooleanOptionalAction, help="weight times by the pooled P(C >= t) (default: on)")
    add("--ties", choices=["efron", "breslow"], help="(default: efron)")
    add("--censoring-floor", type=_number_or_word, metavar="P", help="truncates P(uncensored) (default: auto)")
    add("--failure-floor", type=float, metavar="P", help="truncates P(survival) (default: 0)")
    add("--floor-rule", choices=["clip", "rescale"], help="(default: clip)")
    add("--grid", type=_number_or_word, metavar="N", help="auto, exact, or a number of knots")
    add("--variance", choices=["auto", "sandwich", "calibrated"], help="calibrated adds the failure model's error")
    add("--seed", type=int, metavar="N", help="(default: 0)")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the file (detected unless given)").add_argument
    add("--sheet", metavar="NAME", help="the worksheet, the data set, or the file within an archive")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--delimiter", metavar="CHAR", help="such as ';' or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--header", type=int, metavar="LINE", help="the line of column names, from 1")
    add("--missing-words", **_NAMES, help="the words or codes that mean missing, in the place of NA and the like")
    add("--value-labels", action="store_true", help="read the labelled codes of Stata or SPSS as categories")
    add("--exact-labels", action="store_true", help="keep labels apart that differ only in case or spacing")


def _add_analysis(command: argparse.ArgumentParser, needs_time: bool) -> None:
    _add_data(command, needs_time)("--by", **_NAMES, help="fit each group on its own")
    _add_estimator(command)

    add = command.add_argument_group("how much worse dropouts must fare to change the conclusion").add_argument
    add("--tipping-point", action="store_true", help="find that; each option below implies it")
    add("--tipping-arm", metavar="ARM", help="whose dropouts (default: the arm that did best)")
    add(
        "--tipping-reason",
        action="append",
        metavar="R",
        help="a name of --censor-at, or a value of --reason (default: all but administrative); may be repeated",
    )
    add("--tipping-horizon", type=float, metavar="T", help="for the restricted mean to this time")
    add("--tipping-margin", "--margin", type=float, metavar="M", help="a ratio or difference in the place of no effect")

    _add_reading(command)
    add = _add_output(command)
    add("--subgroups", **_NAMES, help="hazard ratios by level of these covariates; cut a number as in age=50:65")
    add("--report", metavar="OUT.html", help="write the whole analysis as one page or, to OUT.docx, for Word")
    add("--times", **_NAMES, help="the times at which the report gives risks (default: three round ones)")
    add("--extrapolate", action="store_true", help="fit parametric curves that go on past the data")
    add("--families", **_NAMES, help="only these, such as weibull,gengamma; it implies --extrapolate")
    add("--curves", metavar="OUT.csv", help="write each arm's curve with its limits; to OUT.json, as JSON")
    add("--weights-csv", metavar="OUT.csv", help="write the weights as start-stop rows")
    add("--level", type=float, default=0.95, help="the intervals' coverage (default: 0.95)")


def _add_output(command: argparse.ArgumentParser) -> Any:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of text")
    add("--csv", metavar="OUT.csv", help="write the table of estimates")
    add("--jobs", "--n-jobs", type=int, metavar="N", help="cores to use (default: all); the result is the same")
    return add


def _add_study(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--scenario", type=int, choices=[1, 2], help="(default: both)")
    add("--n", type=int, help="subjects in a trial (default: both 500 and 1000)")
    add("--replicates", type=int, default=1000, metavar="N", help="(default: 1000)")
    add(
        "--trees",
        type=int,
        default=TREES,
        metavar="N",
        help=f"trees in a forest (default: {TREES}; the paper has 1000)",
    )
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add(
        "--checkpoint", default="drcox-study", metavar="FOLDER", help="keeps finished replicates (default: drcox-study)"
    )
    _add_output(command)
    command.set_defaults(run=study.run)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="drcox", description="Doubly robust hazard ratios under informative censoring.", epilog=_EXAMPLES
    )
    top.add_argument("--version", action="version", version=f"drcox {_core.VERSION}")
    commands = top.add_subparsers(required=True, metavar="{demo,fit,emulate,screen,study}")

    def add(name: str, purpose: str, **options: Any) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", **options)

    examples = add("demo", "analyse an example", epilog="examples:\n  drcox demo\n  drcox demo switching")
    trials = (
        "a simulated trial in which controls switch treatment, the real ACTG175, or a cohort; by default the first two"
    )
    examples.add_argument("trial", nargs="?", choices=list(demo.TRIALS), help=trials)
    examples.set_defaults(run=demo.run)
    usage = "drcox fit FILE --time C (--event C | --censored C) --treatment C [options] [@PLAN]"
    _add_fit(add("fit", "analyse a file", epilog=_FIT_EXAMPLES, usage=usage))
    usage = (
        "drcox emulate FILE --event C (--started C | --treated C | --dispensings FILE) "
        "(--strategy S ... | --sequential) [options] [@PLAN]"
    )
    _add_emulate(add("emulate", "emulate a target trial from a cohort", epilog=_EMULATE_EXAMPLES, usage=usage))
    usage = "drcox screen FILE --time C (--event C | --censored C) --exposures FILE [options] [@PLAN]"
    _add_screen(add("screen", "test many exposures against one outcome", epilog=_SCREEN_EXAMPLES, usage=usage))
    _add_study(add("study", "rebuild the simulation study of Luo and Xu (2022)", epilog=_STUDY_EXAMPLES))
    return top


def parse(words: Sequence[str]) -> argparse.Namespace:
    options = _Parser()
    {"emulate": _add_emulate, "screen": _add_screen}.get(next(iter(words), ""), _add_fit)(options)
    command = plan.with_plans(words, options.flags_with_values())
    arguments = parser().parse_args(command.words)
    arguments.command = command
    return arguments
