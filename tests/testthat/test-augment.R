added <- c(".fitted", ".sd", ".resid", ".std.resid")

test_that("augment() adds its columns to the rows of the data, in their order", {
  data <- data.frame(Time = c(3, 1, 2, 2, 4), y = c(0.5, 1, 2, 2, NA))
  fit <- nested_smoother(data, walk_model(), seed = 1)
  data$note <- letters[1:5]
  table <- augment(fit, data = data)
  expect_named(table, c(names(data), added))
  expect_equal(as.data.frame(table[1:3]), data)
  # Kalman's filter by hand, from a standard normal state.
  expect_equal(table$.fitted, c(1.625, 0, 0.5, 1.4, NA))
  expect_equal(table$.sd^2, c(2.375, 2, 2.5, 1.6, NA))
  expect_equal(table$.resid, data$y - table$.fitted)
  expect_refusal(augment(fit, data[-1, ]), "lacks the value 0.5 of \"y\" at time 3", "data")
  expect_refusal(augment(fit, data["y"]), "no column \"time\"", "data")
  expect_refusal(augment(fit, data["Time"]), "none of the model's series", "data")
  expect_refusal(augment(fit, newdata = data), "update\\(fit, newdata\\).*predict")
  expect_refusal(fitted(fit, data = data), "Unknown argument")
})

test_that("augment() takes wide and long data on dates, and a time series", {
  model <- walk_model(
    observe = list(u ~ x, v ~ 2 * x), observation_sd = c(u = 1, v = 1), time_unit = "days"
  )
  wide <- data.frame(time = paste0("2024-03-0", 1:3), u = c(1, NA, 0), v = c(2, 1, 0))
  fit <- nested_smoother(wide, model, seed = 1)
  plain <- augment(fit)
  table <- augment(fit, wide)
  expect_named(table, c(names(wide), paste0(added, "_u"), paste0(added, "_v")))
  expect_equal(table$.fitted_v, plain$.fitted[plain$variable == "v"])
  expect_equal(table$.fitted_u, replace(table$.fitted_v / 2, 2, NA))
  long <- plain[5:1, c("time", "variable", "value")]
  expect_equal(augment(fit, long)[added], plain[5:1, added])
  thinned <- nested_smoother(Nile, nile_model(), seed = 1, history = keep_history(10))
  table <- augment(thinned, Nile)
  expect_equal(table$flow, as.vector(Nile))
  expect_equal(table$.fitted[table$time %in% augment(thinned)$time], fitted(thinned))
})

test_that("augment() finds each group's rows", {
  data <- panel_data(3)
  fit <- quiet_fit(data, panel_model(), group = "site", seed = 1)
  shuffled <- data[withr::with_seed(1, sample(nrow(data))), ]
  table <- augment(fit, data = shuffled)
  plain <- augment(fit)
  at <- match(paste(shuffled$site, shuffled$time), paste(plain$group, plain$time))
  expect_equal(table[added], plain[at, added])
  expect_refusal(augment(fit, data[data$site != 2, ]), "lacks the value.*group 2", "data")
})
