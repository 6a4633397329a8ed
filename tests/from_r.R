# Follows the examples of docs/from-r.md, and checks the rows of that page's tables.

agree <- function(ours, theirs, tolerance = 1e-6) {
  stopifnot(all.equal(as.vector(ours), as.vector(unname(theirs)), tolerance = tolerance))
}
fit_of <- function(frame, ..., estimator = drcox$MPLE()) estimator$fit(drcox$SurvivalData(frame, ...))
lung_fit <- function(frame = as_table(lung), ...) fit_of(frame, time = "time", event = list("status", 2), ...)

lung$w <- 0.5 + lung$age / 100
lung$centre <- lung$age %% 3
lung$family <- seq_len(nrow(lung)) %/% 2
died <- Surv(lung$time, lung$status == 2)
cox <- coxph(died ~ sex, lung)

agree(numbers(ordinary$cov), vcov(cox))
agree(numbers(ordinary$conf_int()), confint(cox))
agree(numbers(ordinary$influence), residuals(cox, "dfbeta"))
agree(numbers(ordinary$quantile(0.5)$estimate), quantile(curves, 0.5)$quantile)
log_log <- survfit(died ~ sex, lung, conf.type = "log-log")
agree(numbers(ordinary$survival(365)$lower), summary(log_log, 365)$lower)
agree(numbers(ordinary$rmst(365)$estimate), summary(curves, rmean = 365)$table[, "rmean"])

theirs <- coxph(died ~ sex + strata(centre), lung, weights = w, cluster = family)
ours <- lung_fit(treatment = "sex", strata = "centre", weights = "w", cluster = "family")
agree(c(numbers(ours$coef), numbers(ours$cov)), c(coef(theirs), vcov(theirs)))
agree(numbers(lung_fit(treatment = list("age", "centre"))$coef), coef(coxph(died ~ age + centre, lung)))
breslow <- lung_fit(treatment = "sex", estimator = drcox$MPLE(ties = "breslow"))
agree(numbers(breslow$coef), coef(coxph(died ~ sex, lung, ties = "breslow")))

split <- survSplit(Surv(time, status == 2) ~ sex, lung, cut = 100, id = "patient", end = "stop", event = "event")
ours <- fit_of(split, start = "tstart", time = "stop", event = "event", id = "patient", treatment = "sex")
agree(numbers(ours$coef), coef(cox))

mgus2$end <- with(mgus2, ifelse(pstat == 1, ptime, futime))
mgus2$cause <- factor(with(mgus2, ifelse(pstat == 1, 1, 2 * death)), 0:2, c("none", "progression", "death"))
ours <- fit_of(mgus2, time = "end", event = c("cause", "progression"), competing = "death", treatment = "sex")
incidence <- summary(survfit(Surv(end, cause) ~ sex, mgus2), 120)$pstate[, -1]
agree(sort(numbers(ours$cumulative_incidence(120)$estimate)), sort(incidence))

# Every kind of column, with NA, gives one result whether it is passed as it is or through a file.
lung$ph.ecog <- as.integer(lung$ph.ecog)
lung$site <- ifelse(is.na(lung$meal.cal), NA, c("east", "west")[1 + lung$family %% 2])
lung$grade <- cut(lung$wt.loss, c(-Inf, 5, Inf), c("low", "high"), ordered_result = TRUE)
lung$randomized <- as.Date("2020-01-01") + lung$family
lung$ended <- lung$randomized + lung$time - 1
lung$switched <- lung$randomized + ifelse(lung$family %% 5 == 0, lung$time %/% 2, NA)
robust <- function(frame) {
  numbers(fit_of(frame, time = "ended", origin = "randomized", event = list("status", 2), treatment = "sex",
                 reference = "male", covariates = c("ph.ecog", "site", "grade"), missing = "impute",
                 censor_at = list(switch = "switched"),
                 estimator = drcox$AIPCW("cox", list(switch = "km", other = "cox"), folds = 1))$coef)
}
whole <- robust(as_table(lung))
lung$switched <- as.character(lung$switched)
agree(robust(lung), whole)
agree(robust(lapply(lung, function(column) if (is.factor(column)) as.character(column) else column)), whole)

simulated <- drcox$simulation$paper_trial(300, scenario = 1, seed = 0)
small <- drcox$AIPCW(drcox$learners$SurvivalForest(trees = 10), "cox", folds = 2, seed = 1)
stopifnot(numbers(small$fit(simulated, n_jobs = 1)$shifted(list("1" = 2))$se) > 0)
stopifnot(numbers(drcox$bootstrap(drcox$MPLE(), simulated, replicates = 5, n_jobs = 1)$se) > 0)
stopifnot(length(numbers(drcox$compare(simulated, list(ordinary = drcox$MPLE(), ours = small))$coef)) == 2)
strategies <- list(never = drcox$Strategy("never"), early = drcox$Strategy(c(0, 24)))
emulated <- drcox$simulation$treatment_cohort(400)$emulate(strategies)
stopifnot(numbers(drcox$IPCW()$fit(emulated)$risk_ratio(52)$estimate) > 0)
cat("all agree\n")
