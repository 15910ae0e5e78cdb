# What the engine's laws, processes and filters say of themselves. A new one is tested here unasked.

test_that("no two parts of a kind have one name", {
  for (table in list(engine_laws(), engine_processes(), engine_filters())) {
    expect_true(rlang::is_dictionaryish(table))
  }
})

test_that("each law's moments, as formulas, are those of its draws", {
  # These have no variance, or only a rough one.
  for (name in setdiff(names(laws), c("dcauchy", "dvonmises"))) {
    law <- laws[[name]]
    # A lognormal law with a wide sd would take too many draws.
    is_small <- law$ranges == "probability" | name == "dlnorm"
    values <- ifelse(is_small, 0.3, 7 + seq_along(law$ranges))
    given <- stats::setNames(as.list(values), law$arguments)
    model <- multiscale_model(
      maps = list(rlang::new_formula(quote(x), rlang::call2(name, !!!given))), dt = 1, start = 0,
      observe = list(y ~ x), observation_sd = list(y ~ 1), initial = list(x = 0)
    )
    draws <- simulate(model, seed = 1, times = 1:20000)$states$x
    variance <- eval(law$variance, given)
    expect_lt(abs(mean(draws) - eval(law$mean, given)) / sqrt(variance), 0.04, label = name)
    expect_lt(abs(var(draws) / variance - 1), 0.1, label = name)
    expect_true(nzchar(law$wider), label = name)
  }
})

test_that("a slow layer may name a filter of its own shape", {
  named <- function(layer, filter) replace(layer, "filter", filter)
  data <- data.frame(time = 1:5, y = c(0.2, -0.1, 0.4, 0.3, 0))
  estimates <- function(slow) {
    state_estimates(quiet_fit(data, walk_model(), nested_layers(slow = slow), seed = 1))
  }
  plain <- estimates(enkf_layer(20))
  expect_identical(estimates(named(enkf_layer(20), "ensemble_kalman")), plain)
  perturbed <- named(enkf_layer(20), "perturbed_ensemble_kalman")
  expect_false(identical(estimates(perturbed), plain))
  expect_match(format(perturbed), "perturbed_ensemble_kalman")
  for (filter in c("particle", "local_ensemble_kalman", "none")) {
    expect_refusal(nested_layers(slow = named(enkf_layer(20), filter)), "`filter`")
  }
  expect_refusal(nested_layers(named(smc_layer(20), "particle")), "`filter`")
  for (kind in filter_kinds) expect_true(kind$layer %in% names(state_filters))
})
