# Saved objects with one part damaged. An entry has an `object`, its `inputs`, and the `rest` of its
# data.

fuzzed_objects <- function() {
  entry <- function(model, ..., times = 1:12, inputs = NULL, groups = NULL, make = quiet_fit) {
    data <- simulate(model, seed = 1, times = times, inputs = inputs, groups = groups)$observations
    if (!is.null(inputs)) data <- merge(data, inputs)
    is_early <- data$time <= times[8]
    object <- make(data[is_early, ], model, ..., seed = 1, threads = 1)
    list(object = object, rest = data[!is_early, ], inputs = inputs)
  }
  methods <- every_method()[c(
    "jitter smc ekf", "jitter enkf ukf_shared", "replay smc sampled", "replay gaussian ekf",
    "enkf enkf sampled", "gaussian gaussian ukf", "printed_ekf"
  )]
  small <- function(slow, ...) nested_layers(smc_layer(8, "replay"), slow, ...)
  guided <- small(smc_layer(8, guided = TRUE))
  counts <- walk_model(
    slow = x ~ -k * x, observe = y ~ dpois(exp(x)), observation_sd = NULL, where = r ~ k * x,
    prior = list(top = prior_uniform(0.5, 1), k ~ dunif(0, top))
  )
  dosed <- walk_model(
    slow = x ~ -k * x + 0.1 * delayed(x, 2) + linear(rain), jumps = x ~ x + delayed(dose, 1),
    observe = y ~ total(x, over = 2) + delayed(y, 1) / 9, inputs = c("dose", "rain"), start = -1,
    prior = list(k = prior_uniform(0.2, 1)), bounds = list(x = c(-20, 20))
  )
  regimes <- walk_model(
    slow = NULL, noise = NULL, maps = x ~ dbinom(1, ifelse(x == 1, p, 0.3)), initial = list(x = 0),
    prior = list(p = prior_beta(2, 2))
  )
  grouped <- walk_model(
    slow = x ~ -k * x, varying = k ~ dlnorm(m, 0.2), prior = list(m = prior_normal(-1, 0.3))
  )
  reacting <- walk_model(
    slow = x ~ n - x, fast = list(middle = list(z ~ -5 * z), quick = list(u[i, j] ~ z - u[i, j])),
    reactions = list(birth = c(n = 1) ~ 2, c(n = -1) ~ k * n), noise = list(x ~ 1, z ~ 1),
    observe = y ~ x + total(birth) + sum(push), inputs = "push", size = list(u = c(2, 2), push = 2),
    initial = list(x = 0, z = 0, u = 0, n = 3), prior = list(k = prior_gamma(5, 9)), dt = 0.1,
    substeps = c(2, 2), start = 0
  )
  adaptive <- walk_model(
    slow = list(x ~ -k * x - sin(delayed(x, 1)), w ~ x - w), noise = list(x ~ 1, w ~ 1), dt = NULL,
    initial = list(x = 0, w = 0), prior = list(k = prior_uniform(0.5, 1)), tolerance = 0.01,
    noise_correlation = matrix(c(1, 0.5, 0.5, 1), 2, dimnames = rep(list(c("x", "w")), 2))
  )
  highest <- function(...) suppressWarnings(maximum_likelihood(...))
  made <- c(
    lapply(methods, function(method) entry(relaxing_model(), method, lag = 2, times = 1:12 / 5)),
    list(
      guided = entry(counts, guided, lag = 2), corrected = entry(counts),
      dosed = entry(dosed, small(NULL), inputs = data.frame(time = 0:12, dose = 1, rain = 0:12)),
      reacting = entry(
        reacting, small(smc_layer(8), sampled_layer()),
        inputs = data.frame(time = 0:12, push1 = 1, push2 = 2)
      ),
      adaptive = entry(adaptive, small(gaussian_layer())),
      regimes = entry(regimes, small(NULL), lag = Inf),
      localised = entry(small_lorenz(), small(enkf_layer(6, radius = 1)), times = 1:12 / 1000),
      grouped = entry(grouped, small(NULL), group = "group", groups = 3, lag = 1),
      maximum = entry(nile_model(), make = highest)
    )
  )
  models <- lapply(made[c("guided", "dosed", "reacting", "localised")], function(own) {
    replace(own, "object", list(own$object$model))
  })
  released <- lapply(c(sprintf("format-%d.rds", 1:3), "released-2/fits.rds"), function(name) {
    lapply(readRDS(testthat::test_path("fixtures", name)), function(saved) {
      list(object = saved$fit, rest = saved$rest)
    })
  })
  c(made, model = models, released = do.call(c, released))
}

# Either any leaf, or one that a walk from the top ends at, which favours the few near the top.
random_path <- function(x, is_even = by_chance(0.4)) {
  count_leaves <- function(x) if (is.list(x)) max(1, sum(vapply(x, count_leaves, 1))) else 1
  parts <- unclass(x)
  k <- sample.int(length(parts), 1, prob = if (is_even) vapply(parts, count_leaves, 1))
  goes_on <- is.list(parts[[k]]) && length(parts[[k]]) > 0 && by_chance(0.95)
  c(k, if (goes_on) random_path(parts[[k]], is_even))
}

set_one <- function(x, value) {
  if (is.integer(x) && isTRUE(abs(value) < 2^31)) value <- as.integer(value)
  replace(x, sample.int(length(x), 1), value)
}

damages <- expression(
  NULL, x[0], x[-1], utils::head(x, -1), c(x, x), c(x, x[1]), rep(x, 50), "text", list(x),
  as.character(x), as.list(x), as.vector(x), unname(x), t(x), x[-1, , drop = FALSE],
  x[, -1, drop = FALSE], cbind(x, x), `storage.mode<-`(x, "integer"), `storage.mode<-`(x, "double"),
  replace(x, TRUE, x[sample(length(x))]), set_one(x, NA), set_one(x, NaN), set_one(x, Inf),
  set_one(x, -Inf), set_one(x, 0), set_one(x, -1), set_one(x, 0.5), set_one(x, 1000),
  set_one(x, 2^31 - 1), set_one(x, 1 - 2^31), set_one(x, 1e300), set_one(x, 1e-300), x + 1L, x - 1L,
  -x, !x, x * NA
)

fit_uses <- expression(
  update(object, rest, threads = 1), resume(checkpoint_of(object), rest, threads = 1),
  predict(object, times = unique(rest$time), n = 20, seed = 1, threads = 1),
  simulate(object, times = unique(rest$time), seed = 1, threads = 1),
  hindcast(object, rest, n = 20, seed = 1, threads = 1), summary(object), augment(object),
  state_estimates(object, "smoothed"), derived_estimates(object, "smoothed"),
  posterior_samples(object, 5, "paths", seed = 1), window_estimates(object, 5, seed = 1)
)

maximum_uses <- expression(
  profile(object, 1, threads = 1), summary(object), confint(object), state_estimates(object)
)

model_uses <- expression(
  nested_smoother(rest, object, nested_layers(smc_layer(4), enkf_layer(8)), seed = 1, threads = 1),
  simulate(object, times = rest$time, inputs = inputs, seed = 1), print(object)
)

checkpoint_of <- function(fit) {
  path <- file.path(tempdir(), "checkpoint.rds")
  saveRDS(fit, path, compress = FALSE)
  path
}

set_part <- function(x, path, value) {
  parts <- unclass(x)
  parts[[path[1]]] <- if (length(path) > 1) set_part(parts[[path[1]]], path[-1], value) else value
  structure(parts, class = oldClass(x))
}

path_text <- function(x, path) {
  if (length(path) == 0) {
    return("")
  }
  name <- rlang::names2(x)[path[1]]
  step <- if (name == "") sprintf("[[%d]]", path[1]) else paste0("$", name)
  paste0(step, path_text(.subset2(x, path[1]), path[-1]))
}

fuzz_damage <- function(objects) {
  repeat {
    chosen <- sample.int(length(objects), 1)
    case <- damage_case(objects, chosen, random_path(objects[[chosen]]$object), one_of(damages))
    if (!is.null(case)) {
      return(case)
    }
  }
}

# The engine reads a filter's state as bare numbers, each of which a random path seldom reaches.
fuzz_state <- function(objects) {
  changes <- Filter(function(damage) rlang::is_call(damage, "set_one"), damages)
  repeat {
    chosen <- sample.int(length(objects), 1)
    at <- match("state", names(objects[[chosen]]$object))
    fields <- if (!is.na(at)) which(lengths(objects[[chosen]]$object[[at]]) > 0)
    case <- if (length(fields) > 0) {
      damage_case(objects, chosen, c(at, one_of(fields)), one_of(changes))
    }
    if (!is.null(case)) {
      return(case)
    }
  }
}

damaged_value <- function(x, damage) {
  tryCatch(suppressWarnings(eval(damage)), error = function(error) x)
}

# NULL if the damage does nothing there. The case has the first use of its kind, and one other. Any
# R error will do, unless it shows that a damaged size was trusted with the machine's memory.
damage_case <- function(objects, chosen, path, damage) {
  saved <- objects[[chosen]]
  x <- Reduce(.subset2, path, saved$object)
  damaged <- damaged_value(x, damage)
  if (identical(damaged, x)) {
    return(NULL)
  }
  is_model <- inherits(saved$object, "nestedsmoother_model")
  uses <- if (is_maximum(saved$object)) maximum_uses else if (is_model) model_uses else fit_uses
  uses <- c(uses[1], one_of(uses[-1]))
  text <- sprintf(
    "In object %d (%s), x = object%s becomes %s. Then: %s", chosen, names(objects)[chosen],
    path_text(saved$object, path), deparse(damage), paste(uses, collapse = "; ")
  )
  saved$object <- set_part(saved$object, path, damaged)
  list(text = text, run = function() {
    errors <- unlist(lapply(uses, function(use) {
      result <- tryCatch(suppressWarnings(eval(use, saved)), error = identity)
      if (inherits(result, "error")) conditionMessage(result)
    }))
    excesses <- grep("cannot allocate|too little memory|memory exhausted", errors, value = TRUE)
    if (length(excesses) > 0) stop(excesses[1])
    if (length(errors) > 0) "refused" else "worked"
  })
}

# A study's file with one part damaged, and without the checksum that would show it, as older
# releases saved them. The study must keep its shape, unless the file seems to be a newer version's.
fuzz_study <- function(given) {
  directory <- tempfile()
  run <- function() run_study(relaxing_model(), list(a = smc_enkf_ekf(3, 4)), 1:3, 1, 1, directory)
  shape <- function(study) lapply(study, function(column) c(typeof(column), length(column)))
  expected <- shape(run())
  file <- list.files(directory, full.names = TRUE)
  result <- readRDS(file)
  part <- one_of(names(result))
  damage <- one_of(damages)
  result[[part]] <- damaged_value(result[[part]], damage)
  saveRDS(result, file)
  list(text = sprintf("x = result$%s becomes %s", part, deparse(damage)), run = function() {
    study <- try(suppressWarnings(run(), "nestedsmoother_study_warning"), silent = TRUE)
    if (inherits(study, "try-error")) {
      return(if (grepl("newer version", study)) "refused" else stop(study))
    }
    stopifnot(identical(shape(study), expected))
    "worked"
  })
}
