test_that("a dose in the last row of data stands, unless a plan restates it", {
  data <- data.frame(time = c(0, 6, 12), y = c(NA, 55, 30), dose = c(100, NA, 100))
  fit <- nested_smoother(data, drug_model(), seed = 1)
  right <- drug_level(12:14, c(0, 12))
  for (dose in list(0, c(NA, NA, 50), c(100, 0, 0))) {
    expect_equal(level_at(fit, 12:14, inputs = list(dose = dose)), right)
    expect_equal(simulate(fit, seed = 1, times = 12:14, inputs = list(Dose = dose))$x, right)
  }
  restated <- data.frame(time = 12, dose = 40)
  expect_equal(level_at(fit, 13, inputs = restated), drug_level(13, c(0, 12), c(100, 40)))
  expect_equal(level_at(fit, data.frame(time = 12:14, dose = c(NA, NA, 50))), right)
})

test_that("newdata is read as update() reads it", {
  records <- data.frame(
    TIME = c(0, 6, 11, 18, 30, 30, 42), EVID = c(1, 0, 0, 0, 1, 0, 0),
    AMT = c(100, 0, 0, 0, 7, 0, 0), ADDL = c(3, numeric(6)), II = c(12, numeric(6)), DV = 50
  )
  right <- drug_level(c(18, 30, 30 + 1e-12, 42), c(0:3 * 12, 30), c(rep(100, 4), 7))
  expect_equal(level_at(quiet_fit(records[1:3, ], drug_model()), records[4:7, ]), right)
  expect_equal(level_at(quiet_fit(records[1:5, ], drug_model()), records[6:7, ]), right[3:4])
  fit <- quiet_fit(data.frame(time = 0, y = 0, dose = 100), drug_model())
  long <- data.frame(time = 12:13, variable = c("dose", "y"), value = c(100, NA))
  expect_equal(level_at(fit, long), drug_level(12:13, c(0, 12)))
})

test_that("an empty column of doses leaves a chart as it is", {
  chart <- data.frame(time = 0:3 * 12, dose = 100)
  fit <- quiet_fit(data.frame(time = 6, y = 55), drug_model(), inputs = chart)
  fit <- quiet_update(fit, data.frame(time = c(18, 42), y = 70, dose = NA))
  expect_equal(fitted(fit), drug_level(c(6, 18, 42), chart$time))
})
