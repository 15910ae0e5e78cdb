test_that("labels that differ only in case, spaces or Unicode form are both named", {
  pairs <- list(
    c("North", "NORTH"), c("New York", "New  York"), c("site 1", "site1"),
    c("Z\u00fcrich", "Zu\u0308rich"), c("site 1", "site\u00a01")
  )
  for (pair in pairs) {
    data <- data.frame(site = c(pair[1], "other", pair[2]), time = 1:3, y = 0)
    fit_to <- function(data) quiet_fit(data, walk_model(), group = "site", seed = 1)
    expect_caution(fit_to(data), "labels \".+\" and \".+\" differ only")
    early <- expect_silent(fit_to(data[1:2, ]))
    expect_caution(quiet_update(early, data[3, ]), "differ only")
  }
  expect_caution(
    fit_to(transform(data, site = c("North", "x", "NORTH"))), "\"North\" and \"NORTH\""
  )
  expect_length(fit_to(transform(data, site = c("North", "x", " North ")))$labels, 2)
})

test_that("a file that was read with the wrong separator is told so", {
  data <- data.frame(id = c("a", "a", "b"), time = 1:3, y = c(0.5, 1.5, 0.25))
  path <- withr::local_tempfile()
  for (form in list(c(";", "."), c(";", ","), c("\t", "."), c("|", "."))) {
    utils::write.table(data, path, sep = form[1], dec = form[2], row.names = FALSE, quote = FALSE)
    misread <- utils::read.csv(path)
    expect_refusal(nested_smoother(misread, walk_model()), "separator", "data")
    expect_refusal(nested_smoother(misread, walk_model(), group = "id"), "separator", "data")
    expect_refusal(nested_smoother(data[-1], drug_model(), inputs = misread), "separator", "data")
  }
})

test_that("a long table under other names is told which names to use", {
  model <- walk_model(observe = list(a ~ x, b ~ x), observation_sd = c(a = 1, b = 1))
  long <- data.frame(observableId = c("a", "b"), time = rep(1:5, each = 2), measurement = 1:10)
  expect_refusal(nested_smoother(long, model), "\"variable\".*\"value\"", "data")
})

test_that("a code for missing values is named", {
  model <- walk_model(initial = list(x = prior_normal(350, 10)))
  y <- 350 + sin(1:60)
  for (code in c(-99.99, -999, 9999)) {
    data <- data.frame(time = 1:60, y = replace(y, 1:7 * 8, code))
    expect_caution(quiet_fit(data, model, seed = 1), paste("is", code, "in 7 rows"))
  }
  expect_silent(quiet_fit(data.frame(time = 1:60, y), model, seed = 1))
})
