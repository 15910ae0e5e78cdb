chart <- data.frame(time = c(0, 12), dose = 100)
dosed <- data.frame(time = c(0, 6, 12), y = drug_level(c(0, 6, 12), 0), dose = c(100, NA, 100))

test_that("a dose in the last row counts once when a later call lists the whole chart", {
  right <- drug_level(13, chart$time)
  expect_equal(right, 117.74, tolerance = 1e-4)
  later <- data.frame(time = 13, y = right)
  fit <- quiet_fit(dosed, drug_model(), seed = 1)
  expect_equal(level_at(fit, 13), right)
  expect_equal(level_at(fit, 13, inputs = chart), right)
  expect_equal(level_at(fit, 12:13, inputs = list(dose = c(100, NA)))[2], right)
  expect_equal(simulate(fit, times = 13, inputs = chart)$x, right)
  expect_equal(fitted(update(fit, later, inputs = chart))[4], right)
  expect_equal(hindcast(fit, later, inputs = chart)$mean, right, tolerance = 1e-3)

  for_both <- function(table) merge(data.frame(id = c("a", "b")), table)
  groups <- quiet_fit(for_both(dosed), drug_model(), group = "id", seed = 1)
  expect_equal(level_at(groups, 13, inputs = for_both(chart)), c(right, right))
  longer <- for_both(rbind(chart, c(12.5, 10)))
  groups <- quiet_update(groups, cbind(later, id = "a"), inputs = longer)
  expect_equal(level_at(groups, 14), rep(drug_level(14, c(0, 12, 12.5), c(100, 100, 10)), 2))
})

records <- data.frame(
  TIME = c(0, 6, 12, 12, 12, 20), AMT = c(100, 0, 0, 100, 0, 0), EVID = c(1, 0, 0, 1, 0, 0),
  MDV = c(1, 0, 0, 1, 0, 0), DV = c(0, 55, 30, 0, 130, 58)
)
levels <- drug_level(c(6, 12, 12 + 1e-12, 20), chart$time)

test_that("NONMEM's dose rows hold no observation, and rows of one time count in their order", {
  fit_to <- function(data, ...) nested_smoother(data, drug_model(...), seed = 1, lag = 2)
  dotted <- transform(records, DV = ifelse(MDV == 1, ".", DV), AMT = ifelse(MDV == 1, AMT, "."))
  forms <- list(
    records, records[names(records) != "MDV"], records[names(records) != "EVID"], dotted,
    stats::setNames(records, c("time", "dose", "evid", "mdv", "y")),
    cbind(records, RATE = 0, SS = 0, CMT = 2 - records$EVID, ADDL = 0, II = 0)
  )
  for (data in forms) expect_equal(fitted(expect_silent(fit_to(data))), levels)
  fit <- fit_to(records[-3, ])
  expect_equal(fitted(fit), levels[-2])
  expect_equal(state_estimates(fit, "smoothed")$mean, c(0, levels[-2]))
  expect_equal(level_at(fit_to(records[1:5, ]), 20, inputs = chart), levels[4])
  expect_equal(augment(fit_to(dotted), data = dotted)$.fitted[dotted$MDV == 0], levels)
  expect_equal(nobs(fit_to(transform(records, MDV = replace(MDV, 2, 1)))), 3)
  # A zero in the amount's column of an observation is no dose.
  timed <- quiet_fit(records, drug_model(slow = list(x ~ 0), jumps = list(x ~ x + 1 + 0 * dose)))
  expect_equal(fitted(timed), c(1, 1, 2, 2))
})

test_that("ADDL and II repeat a dose, beyond the last row too", {
  data <- data.frame(
    time = c(0, 6, 12, 30), dose = c(100, 0, 0, 0), y = c(0, 55, 30, 70), EVID = c(1, 0, 0, 0),
    ADDL = c(3, 0, 0, 0), II = c(12, 0, 0, 0)
  )
  right <- drug_level(c(6, 12, 30, 40, 60), 0:3 * 12)
  found <- function(fit) c(fitted(fit), level_at(fit, c(40, 60)))
  expect_equal(found(quiet_fit(data, drug_model())), right)
  expect_equal(found(quiet_update(quiet_fit(data[1:2, ], drug_model()), data[3:4, ])), right)
  expect_equal(found(quiet_fit(data[-1, c(1, 3)], drug_model(), inputs = data[1, -3])), right)
  expect_equal(simulate(drug_model(), times = 60, inputs = data[1, -3])$states$x, right[5])
  data$time <- as.POSIXct("2024-01-01", "UTC") + 3600 * data$time
  by_hours <- drug_model(time_unit = "hours", start = NULL)
  expect_equal(fitted(quiet_fit(data, by_hours)), right[1:3])
})

test_that("records that cannot be acted on are refused", {
  refuses <- function(pattern, ..., group = NULL) {
    data <- replace(records, names(list(...)), list(...))
    expect_refusal(nested_smoother(data, drug_model(), group = group), pattern, "data")
  }
  refuses("\"RATE\" has 50 in row 1.*infusion", RATE = 50 * records$EVID)
  refuses("\"SS\" has 1 in row 1", SS = records$EVID, II = 12)
  refuses("\"EVID\" has 4 in row 1", EVID = 4 * records$EVID)
  refuses("\"CMT\" has 2 in row 4", CMT = c(1, 2, 2, 2, 2, 2))
  refuses(
    "\"CMT\" has 2 in row 4", CMT = c(1, 2, 2, 2, 2, 2), ID = rep(1:2, each = 3), group = "ID"
  )
  refuses("positive `II`", ADDL = records$EVID)
  refuses("\"ADDL\" has 1 in row 2", ADDL = 1, II = 12)
  refuses("\"AMT\" has 100 in row 2.*no dose", AMT = 100)
})

test_that("a value on each side of a dose's row puts the second after the dose", {
  data <- data.frame(time = c(0, 12, 12, 12), y = c(NA, 30, NA, 130), dose = c(100, NA, 100, NA))
  expect_equal(fitted(expect_silent(nested_smoother(data, drug_model()))), levels[2:3])
  long <- data.frame(time = data$time, variable = c("dose", "y"), value = c(100, 30, 100, 130))
  expect_equal(fitted(expect_silent(nested_smoother(long, drug_model()))), levels[2:3])
  simulated <- simulate(drug_model(), times = data$time, inputs = data["dose"])
  expect_equal(simulated$states$x[c(2, 4)], levels[2:3])
  for (form in list(data[-2, ], long[-2, ])) {
    fit <- expect_caution(quiet_fit(form, drug_model()), "time 12.*ambiguous.*EVID")
    expect_equal(fitted(fit), levels[2])
  }
  copied <- merge(data.frame(time = 12, y = c(0, 1)), chart)
  expect_caution(quiet_fit(copied, drug_model()), "same dose.*time 12")
})

test_that("a subject that the table of doses lacks is named", {
  data <- data.frame(id = c("ann", "bob", "cy"), time = 1, y = 90)
  fit_with <- function(ids, dose = 100) {
    doses <- data.frame(id = ids, time = 0, dose)
    quiet_fit(data, drug_model(), inputs = doses, group = "id", seed = 1)
  }
  expect_caution(fit_with(c("ann", "cy")), "no doses.*\"bob\"")
  expect_caution(fit_with(c("ann", "Bob", "cy")), "group \"bob\".*unknown \"Bob\"")
  fit <- expect_silent(fit_with(data$id, c(100, 0, 100)))
  more <- data.frame(id = "ann", time = 2, dose = 1)
  expect_caution(level_at(fit, 3, inputs = more), "\"bob\" and \"cy\"")
  expect_silent(level_at(fit, 3, inputs = more, groups = "ann"))
})

test_that("a weight holds between its rows, and each dose is given", {
  times <- c(0, 6, 12, 18)
  fit_with <- function(jump, names, weights) {
    data <- data.frame(times, 0, c(2, NA, 2, NA), weights)
    model <- drug_model(jumps = jump, inputs = rev(names))
    fitted(quiet_fit(stats::setNames(data, c("time", "y", names)), model))
  }
  right <- drug_level(times, chart$time)
  jumps <- list(x ~ x + dose * wt, x ~ x + wt * dose, x ~ x + 2500 * dose / wt)
  for (jump in jumps) {
    for (weights in list(c(50, NA, NA, NA), 50, c(NA, 50, NA, 50))) {
      expect_equal(expect_silent(fit_with(jump, c("dose", "wt"), weights)), right)
    }
  }
  expect_equal(
    fit_with(jumps[[1]], c("dose", "wt"), c(50, 60, NA, NA)),
    drug_level(times, c(0, 12), c(100, 120))
  )
  once <- c(50, NA, NA, NA)
  expect_equal(expect_silent(fit_with(x ~ x + held(b) * a, c("a", "b"), once)), right)
  expect_equal(expect_caution(fit_with(x ~ x + a * b, c("a", "b"), once), "held\\(b\\)"), right)
  expect_equal(expect_caution(fit_with(x ~ x + b * a, c("a", "b"), 50), "ambiguous"), right)
  expect_equal(fit_with(x ~ x + 50 * a + b, c("a", "b"), c(NA, 1, NA, NA))[3], right[3] + exp(-0.6))
  expect_caution(fit_with(jumps[[1]], c("dose", "wt"), NA), "time 0.*lacks")
})

test_that("an input's first value also holds before it", {
  model <- walk_model(slow = x ~ u, noise = NULL, initial = list(x = 0), inputs = "u")
  data <- data.frame(time = 0:3, y = 0, u = c(NA, 2, NA, 5))
  expect_equal(fitted(expect_silent(quiet_fit(data, model))), c(0, 2, 4, 6))
  listed <- expect_caution(quiet_fit(data[1:2], model, inputs = data[-2]), "until time 1")
  expect_equal(fitted(listed), c(0, 2, 4, 6))
  expect_refusal(nested_smoother(data[1, ], model), "\"u\" has no value", "data")
})

test_that("moving inputs between the tables, or splitting the rows, changes nothing", {
  withr::local_seed(26)
  model <- drug_model(
    slow = list(x ~ -0.1 * x + warmth), noise = list(x ~ 1), jumps = list(x ~ x + dose * wt),
    observe = list(y ~ x + warmth, z ~ total(x, over = 2)), observation_sd = c(y = 1, z = 2),
    inputs = c("dose", "wt", "warmth")
  )
  for (trial in 1:8) {
    time <- c(0, sort(sample(1:24, 9)) / 2)
    sometimes <- function(values, share = 0.5) replace(values, c(FALSE, runif(9) > share), NA)
    data <- data.frame(
      time, y = sometimes(rnorm(10), 0.8), z = ifelse(time >= 2 & runif(10) < 0.5, rnorm(10), NA),
      dose = sometimes(runif(10)), wt = sometimes(runif(10), 0.2), warmth = sometimes(rnorm(10))
    )
    answer <- function(fit) {
      # Forecasts of the same Gaussian may draw it from other numbers, so a later row stands in.
      last <- quiet_update(fit, data.frame(time = 15, y = 0, z = 0, warmth = NA))
      list(fitted(last), logLik(last)[1])
    }
    whole <- quiet_fit(data, model, seed = 1)
    expected <- answer(whole)
    moved <- sample(model$inputs, sample(3, 1))
    rest <- data[!names(data) %in% moved]
    listed <- data[c("time", moved)]
    expect_equal(answer(quiet_fit(rest, model, inputs = listed, seed = 1)), expected)
    for (row in 1:9) {
      first <- quiet_fit(data[1:row, ], model, seed = 1)
      expect_identical(quiet_update(first, data[-(1:row), ]), whole)
      expect_equal(answer(quiet_update(first, rest[-(1:row), ], inputs = listed)), expected)
    }
    grouped <- quiet_fit(cbind(data[1:5, ], id = 1), model, group = "id", seed = 1)
    grouped <- quiet_update(grouped, cbind(rest[-(1:5), ], id = 1), inputs = listed)
    expect_equal(fitted(grouped), fitted(whole))
  }
})

test_that("rows of one time may be split anywhere", {
  plain <- with(
    records, data.frame(time = TIME, y = ifelse(MDV, NA, DV), dose = ifelse(MDV, AMT, NA))
  )
  model <- drug_model(noise = list(x ~ 1), where = list(twice ~ 2 * x))
  for (data in list(records, records[-3, ], plain)) {
    whole <- quiet_fit(data, model, seed = 1, lag = 1)
    expect_equal(
      derived_estimates(whole, "smoothed")$mean, 2 * state_estimates(whole, "smoothed")$mean
    )
    for (row in seq_len(nrow(data) - 1)) {
      first <- quiet_fit(data[1:row, ], model, seed = 1, lag = 1)
      expect_identical(quiet_update(first, data[-(1:row), ]), whole)
    }
  }
})

test_that("a covariate holds in a jump with several kinds of dose", {
  data <- data.frame(
    time = 0:4 * 6, y = 50, dose = c(2, NA, NA, 2, NA), rescue = c(NA, NA, 2, NA, NA),
    wt = c(50, NA, NA, NA, NA)
  )
  jumps <- list(
    x ~ x + dose * wt + 50 * rescue, x ~ x + (dose + rescue) * 2500 / wt,
    x ~ x + dose * (100 - wt) + 50 * rescue, x ~ x + wt * (dose + rescue)
  )
  for (jump in jumps) {
    model <- drug_model(jumps = jump, inputs = c("wt", "dose", "rescue"))
    expect_equal(fitted(expect_silent(quiet_fit(data, model))), drug_level(data$time, c(0, 12, 18)))
  }
})

test_that("a repeated dose keeps its compartment", {
  model <- drug_model(
    slow = list(x ~ -0.1 * x, z ~ 0), initial = list(x = 0, z = 0), inputs = c("AMT", "CMT"),
    jumps = list(x ~ x + AMT * (CMT == 1), z ~ z + AMT * (CMT == 2))
  )
  data <- data.frame(
    TIME = c(0, 6, 18, 30), EVID = c(1, 0, 0, 0), AMT = c(100, 0, 0, 0), CMT = c(1, 2, 2, 2),
    ADDL = c(2, 0, 0, 0), II = c(12, 0, 0, 0), DV = 60
  )
  expect_equal(fitted(quiet_fit(data, model)), drug_level(c(6, 18, 30), 0:2 * 12))
})

test_that("amounts that contradict their EVID are named, and zeros draw no doubt", {
  data <- data.frame(time = 0:2, EVID = c(1, 2, 0), dose = c(100, 100, 0), y = 80)
  expect_refusal(nested_smoother(data, drug_model()), "100 in row 2.*not 1", "data")
  empty <- transform(data, EVID = c(1, 1, 0), dose = c(100, NA, 0))
  expect_caution(quiet_fit(empty, drug_model()), "row 2.*no dose")
  expect_silent(quiet_fit(data.frame(time = c(0, 1, 1), dose = c(100, 0, 0), y = 0), drug_model()))
})

test_that("a rate that is turned on late is doubted, from any table", {
  data <- data.frame(time = c(0, 1, 2, 4, 6), y = 0, rate = c(NA, NA, 50, 0, NA))
  model <- drug_model(slow = x ~ rate, jumps = NULL, inputs = "rate")
  expect_caution(quiet_fit(data, model), "no value until time 2")
  expect_caution(quiet_fit(data[1:2], model, inputs = data[3:4, -2]), "no value until time 2")
})
