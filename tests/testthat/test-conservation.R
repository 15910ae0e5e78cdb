every_solver <- function(dt) {
  list(list(dt, "euler"), list(dt, "rk4"), list(dt, "stiff"), list(NULL), list(NULL, "stiff"))
}
positive <- function(...) sapply(c(...), function(name) c(0, Inf), simplify = FALSE)

test_that("a stiff, noisy exchange keeps its molecules", {
  model <- walk_model(
    slow = list(A ~ 1000 * (B - A), B ~ 1000 * (A - B)), observe = y ~ A,
    noise = list(A ~ sqrt(1000 * (A + B)) * dW(1), B ~ -sqrt(1000 * (A + B)) * dW(1)),
    initial = list(A = 50, B = 50), bounds = positive("A", "B"), dt = 0.1, solver = "stiff",
    start = 0
  )
  states <- simulate(model, seed = 1, times = 1:10)$states
  expect_equal(states$A + states$B, rep(100, 10))
})

# Reactions among four species of these masses, as formulas. The first is of order zero.
random_network <- function(mass) {
  pairs <- rbind(sample(4, 2), cbind(1:4, c(2:4, 1)))
  rates <- c(sprintf("%.2f", runif(1, 1, 3)), sprintf("k * %.2f * s%d", runif(4, 1, 4), 1:4))
  rates[1] <- paste("k *", rates[1])
  rates[2] <- paste(rates[2], "/ (1 + s3)")
  formulas <- function(terms) {
    lapply(1:4, function(i) {
      change <- ((pairs[, 2] == i) - (pairs[, 1] == i)) / mass[i]
      right <- paste(sprintf("%s * (%s)", change, terms)[change != 0], collapse = " + ")
      stats::as.formula(paste0("s", i, " ~ ", right))
    })
  }
  list(slow = formulas(rates), noise = formulas(sprintf("sqrt(abs(%s)) * dW(%d)", rates, 1:5)))
}

test_that("a conserved sum is conserved under every solver, with and without bounds", {
  withr::local_seed(5)
  for (trial in 1:3) {
    mass <- sample(c(1, 2, 4), 4, TRUE)
    network <- random_network(mass)
    limits <- list(
      NULL, positive(paste0("s", 1:4)), list(s1 = c(0, 1.5), s2 = c(0, Inf), s3 = c(0, 2))
    )
    for (bounds in limits[c(trial, trial %% 3 + 1)]) {
      # Without a bound, the saturating term would meet its pole.
      noise <- if (!is.null(bounds)) network$noise else lapply(network$noise, function(formula) {
        formula[[3]] <- call("*", 0.02, formula[[3]])
        formula
      })
      model <- walk_model(
        slow = network$slow, noise = noise, observe = y ~ s1, bounds = bounds, start = 0,
        initial = list(s1 = 1, s2 = 1, s3 = 1, s4 = 1),
        prior = list(k = if (is.null(bounds)) 0.1 else 1)
      )
      for (steps in every_solver(0.05)) {
        own <- do.call(with_steps, c(list(model), steps))
        states <- as.matrix(simulate(own, seed = trial, times = 1:20 / 4)$states[-1])
        expect_equal(drop(states %*% mass), rep(sum(mass), 20), tolerance = 1e-10)
        for (name in names(bounds)) {
          expect_true(
            all(states[, name] >= bounds[[name]][1] & states[, name] <= bounds[[name]][2])
          )
        }
      }
    }
  }
})

test_that("a flow stops at both ends when its source is empty, and other flows go on", {
  model <- walk_model(
    slow = list(A ~ -k / V, B ~ k / V - 0.5 * B, C ~ 0.5 * B * V, clock ~ 1, x ~ -1), noise = NULL,
    initial = list(A = 1, B = 0, C = 0, clock = 0, x = 1), bounds = positive("A", "x"),
    prior = list(k = 2, V = 2), start = 0
  )
  left <- 2 * (1 - exp(-0.5)) * exp(-1)
  for (steps in every_solver(0.001)) {
    found <- final_states(do.call(with_steps, c(list(model), steps)), 3)
    expect_equal(found, c(A = 0, B = left, C = 2 * (1 - left), clock = 3, x = 0), tolerance = 2e-3)
    expect_equal(2 * found[["B"]] + found[["C"]], 2, tolerance = 1e-12)
  }
})

test_that("a bound leaves alone the states that share no conserved sum with it", {
  model <- walk_model(
    slow = list(x ~ v, v ~ -1 - v, w ~ 0, z ~ 0), bounds = positive("x", "w"), start = 0, dt = 0.01,
    noise = list(w ~ dW(1), z ~ -0.5 * dW(1) + dW(2)), initial = list(x = 0, v = 0, w = 0, z = 0)
  )
  free <- replace(model, "bounds", list(NULL))
  expect_equal(final_states(model, 5)[c("v", "z")], final_states(free, 5)[c("v", "z")])
})

test_that("each patch of a large model keeps its own people", {
  model <- walk_model(
    slow = list(S ~ -infection, I ~ infection - I, R ~ I),
    where = list(infection ~ 3 * S * mean(I) / 10),
    noise = list(
      S[j] ~ -sqrt(infection[j]) * dW(j), R[j] ~ sqrt(I[j]) * dW(200 + j),
      I[j] ~ sqrt(infection[j]) * dW(j) - sqrt(I[j]) * dW(200 + j)
    ),
    size = c(S = 200, I = 200, R = 200), initial = list(S = 9, I = 1, R = 0), observe = y ~ sum(I),
    bounds = positive("S", "I"), dt = 0.2, start = 0
  )
  expect_equal(rowSums(matrix(final_states(model, 4), 200)), rep(10, 200))
})

test_that("filters, their draws and their forecasts keep a conserved sum", {
  model <- walk_model(
    slow = list(S ~ -infection, I ~ infection - I, R ~ I),
    where = list(infection ~ b * S * I / 20, all ~ S + I + R),
    noise = list(
      S ~ -sqrt(infection) * dW(1), I ~ sqrt(infection) * dW(1) - sqrt(I) * dW(2),
      R ~ sqrt(I) * dW(2)
    ),
    initial = list(S = 17, I = 3, R = 0), bounds = positive("S", "I", "R"), observe = y ~ I,
    prior = list(b = prior_uniform(2, 4)), dt = 0.1, start = 0
  )
  data <- data.frame(time = 1:6, y = c(8, 6, 2, 1, 0, 0))
  slow <- list(gaussian_layer(), gaussian_layer("unscented"), enkf_layer(50), smc_layer(100))
  for (layer in slow) {
    for (solver in c("euler", "rk4")) {
      method <- nested_layers(smc_layer(20, "replay"), layer)
      fit <- quiet_fit(data, with_steps(model, 0.1, solver), method, lag = 2, seed = 1)
      expect_equal(colSums(matrix(state_estimates(fit)$mean, 3)), rep(20, 6), tolerance = 1e-6)
      all <- subset(derived_estimates(fit), variable == "all")
      draws <- rbind(
        posterior_samples(fit, 50, "paths", seed = 1), simulate(fit, 50, 1, times = 6:8)[1:5]
      )
      sums <- c(all$lower, all$upper, draws$S + draws$I + draws$R)
      expect_lt(max(abs(sums - 20)), 1e-4)
    }
  }
})

test_that("a bound leaves alone a state that only shares its noise", {
  paths <- lapply(list(NULL, positive("a")), function(bounds) {
    model <- walk_model(
      slow = list(a ~ -a, b ~ -b), noise = list(a ~ dW(1), b ~ -dW(1)), observe = y ~ a,
      initial = list(a = 0, b = 0), bounds = bounds, dt = 0.1
    )
    simulate(model, seed = 1, times = 1:20)$states
  })
  expect_equal(paths[[2]]$b, paths[[1]]$b)
  expect_gt(max(paths[[2]]$a - paths[[1]]$a), 0.1)
})
