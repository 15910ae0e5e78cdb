# Random models over the whole language of formulas, as lists of arguments of multiscale_model().

odd_numbers <- list(
  0, -0, 1L, -1, TRUE, FALSE, 0.5, 2, 3, 16, 17, -2.5, 1e-8, 5e-324, 1e15, 2^31, 1e308, Inf, -Inf
)

odd_names <- c(
  "int", "T", "c", "exp", "pi", "t", "if", "NA", "a b", "\u00e9", "{x}", "*/", "%d", "\\", "x1",
  "..1", "...", ".", "time", "j", "slow totals", "reaction 1", "draw()", "negate", "v1", "value"
)

unary_functions <- c(
  "-", "!", "exp", "expm1", "log", "log1p", "log2", "log10", "lgamma", "sqrt", "plogis", "abs",
  "sign", "floor", "ceiling", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
  "asinh", "acosh", "atanh"
)

binary_functions <- c(
  "+", "-", "*", "/", "^", "%%", "%/%", "<", "<=", ">", ">=", "==", "!=", "&", "|", "atan2", "pmin",
  "pmax", "log"
)

# In a form, U and V stand for any expression, P for a positive one, S for a share and L for a law.
fuzz_forms <- list(
  U = expression(
    U + V, U - V, U * V, -U, U / P, sin(U), tanh(U), sqrt(P), log(P), abs(U), U^2, P^0.5, floor(U),
    pmin(U, V), max(U, V, 0), ifelse(U > V, U, 0), if (U < 0 && V < 1) 1 else V, U %% 2, (U >= V),
    sum(x * U), mean(x[-1]), min(x), sum(A %*% x), sum(b[1:2] * x[c(3, 1)]), sum(x[b0 > 1]),
    sum(A[2, ] * x), sum(x[seq(1, length(x), by = 2)]), sum(x[seq_len(0)] * U),
    sum(0 * x * U), P^V
  ),
  P = expression(0.5, a, exp(a), 0.1 + S, 1 + U^2),
  S = expression(0.3, plogis(U)),
  L = expression(
    dnorm(U, P), dstudent(4, U, P), dcauchy(U, P), dlnorm(S, P), dgamma(P, P), dexp(P),
    dbeta(P, P), dunif(-P, P), dpois(P), dnbinom(P, mu = P), dnbinom(3, prob = S), dbinom(5, S),
    dvonmises(U, P), truncated(dnorm(U, P), 0), truncated(dpois(P), 1, 9),
    mixture(0, dpois(P), weights = c(0.3, 0.7)),
    mixture(dnorm(U, 1), truncated(dcauchy(0, P), -5, 5), weights = c(0.9, 0.1))
  )
)

# Fills in the capitals of a form, with these `leaves` at the bottom.
fill_form <- function(form, leaves, depth = 2) {
  if (is.call(form) && !rlang::is_call(form, "function")) {
    return(as.call(c(form[[1]], lapply(as.list(form)[-1], fill_form, leaves, depth))))
  }
  kind <- if (is.name(form)) sub("^V$", "U", as.character(form)) else ""
  if (!kind %in% names(fuzz_forms)) {
    return(form)
  }
  if (kind == "U" && (depth <= 0 || by_chance(0.3))) {
    return(one_of(leaves))
  }
  forms <- fuzz_forms[[kind]]
  if (!"w" %in% all.vars(leaves)) forms <- Filter(function(own) !"x" %in% all.vars(own), forms)
  fill_form(one_of(forms), leaves, depth - (kind == "U"))
}

# What each feature adds to a model's arguments, and the `leaves` that other formulas may then read.
model_features <- function() {
  list(
    fast = list(
      fast = list(one_of(expression(z ~ -20 * (z - sin(U)), z[j] ~ -9 * z[j] + x[j] + S))),
      noise = list(quote(z ~ P)), initial = list(z = c(0, 1)), leaves = expression(z[1], sum(z))
    ),
    scales = list(
      fast = list(mid = expression(z ~ -5 * (z - S)), top = expression(zz ~ 40 * (z[1] - zz))),
      initial = list(z = c(0, 1), zz = 0), leaves = expression(zz, z[2])
    ),
    grid = list(
      slow = expression(u[i, j] ~ u[i - 1, j] - 2 * u[i, j] + S, u[1, ] ~ -u[1, ]),
      size = list(u = c(2, 3)), cyclic = "u", initial = list(u = 1), leaves = expression(u[2, 3])
    ),
    noise = list(noise = one_of(list(
      expression(w ~ P), expression(x ~ 0.2, w ~ S), expression(x[j] ~ S * dW(j) - dW(j + 1)),
      expression(w ~ a * dW(1), x[1] ~ -a * dW(1) + U * dW(2))
    ))),
    where = list(
      where = expression(r ~ a * w + x[2], rs[j] ~ x[j] * r, f = function(s, h = 2) s / h),
      leaves = expression(r, rs[2], f(w), f(h = 3, r))
    ),
    input = list(inputs = "push", leaves = expression(push, linear(push))),
    jump = list(inputs = "dose", jumps = list(one_of(expression(
      w ~ w + dose, x[1] ~ x[1] + dose * P, w ~ w + delayed(dose, a), x ~ x * (1 - dose)
    )))),
    delay = list(leaves = one_of(list(
      expression(delayed(w, 1)), expression(delayed(x[1]^2, a)), expression(delayed(y, 1))
    ))),
    total = list(observe = list(one_of(expression(
      sums ~ dnorm(total(U), 1), sums ~ dpois(1 + total(w^2, over = 1)), sums ~ dnorm(total(x), P)
    )))),
    law = list(observe = list(one_of(expression(
      v ~ L, v ~ L, v[j = 1:2] ~ L, v ~ censored(dnorm(U, P), -1, k),
      v ~ law(-abs(v - w) - log(2), w + dexp(1) - dexp(1))
    )))),
    reaction = list(
      reactions = c(birth = quote(c(n = 1) ~ P), one_of(expression(
        c(n = -1) ~ a * n, c(n = -2, w = U) ~ S * n * (n - 1), c(n = dpois(2), w = L) ~ S,
        c("x[j = 1:2]" = -0.1, "x[j + 1]" = 0.1) ~ plogis(x[j])
      ))),
      observe = if (by_chance(0.5)) expression(born ~ dpois(1 + total(birth))),
      initial = list(n = 4), leaves = expression(n)
    ),
    map = list(
      maps = list(one_of(expression(m ~ L, m ~ S * m + shock, m ~ dbinom(1, S) + L, m ~ sin(U)))),
      where = expression(shock ~ dnorm(0, a)), initial = list(m = 0), leaves = expression(m)
    ),
    start = list(slow = expression(s ~ -s), initial = list(one_of(expression(
      s ~ a * k, s ~ dnorm(b[1], a), s ~ truncated(dcauchy(0, a), 0, 3), s[j = 1:2] ~ dgamma(j, a)
    )))),
    prior = list(
      prior = list(one_of(expression(g ~ dunif(0, a), g ~ truncated(dnorm(b[2], k), 0)))),
      leaves = expression(g)
    ),
    varying = list(varying = list(one_of(expression(h ~ L, h ~ dlnorm(a, k))))),
    odd = list(leaves = as.expression(sample(odd_numbers, 6))),
    bound = list(bounds = one_of(list(list(w = c(-1, 2)), list(x = c(0, Inf)), list(x2 = c(0, 3)))))
  )
}

random_arguments <- function() {
  arguments <- list(
    slow = c(expression(w ~ S - w), one_of(list(
      expression(x ~ -x + sin(U)), expression(x[j] ~ -x[j] + b[j] * S), expression(x ~ -A %*% x),
      expression(x[1] ~ -U * 0.1, x[j = 2:3] ~ x[j - 1] - x[j])
    ))),
    observe = expression(y ~ U + w), observation_sd = expression(y ~ P),
    initial = list(w = prior_normal(0, 1), x = c(1, 2, 0.5)),
    prior = list(a = prior_uniform(0.5, 1), b = 1:3),
    constants = list(k = 1.5, b0 = 3:1, A = diag(3) + 0.1), start = 0,
    leaves = expression(w, x[2], a, b[3], k, time, pi, 0.7)
  )
  chosen <- Filter(function(feature) by_chance(0.2), model_features())
  if ("fast" %in% names(chosen)) chosen$scales <- NULL
  for (feature in chosen) {
    for (name in names(feature)) arguments[[name]] <- c(arguments[[name]], feature[[name]])
  }
  leaves <- arguments$leaves
  arguments$leaves <- NULL
  fill <- function(part, leaves) {
    is_nested <- is.expression(part) || rlang::is_bare_list(part)
    if (is_nested) lapply(part, fill, leaves) else fill_form(part, leaves)
  }
  arguments <- Map(function(part, name) {
    fill(part, if (name == "varying") expression(a, k) else leaves)
  }, arguments, names(arguments))
  stepping <- list(list(dt = 0.5), list(), list(dt = 0.5, solver = "rk4"), list(solver = "stiff"))
  c(arguments, if ("map" %in% names(chosen)) stepping[[1]] else one_of(stepping))
}

# Nothing here has a side effect, wherever it lands.
odd_parts <- c(odd_numbers, list(
  NULL, NA, NaN, NA_character_, "x", "", 1i, 1:3, numeric(), list(), list(1), diag(2), factor("a"),
  as.raw(1), sum, -1e10
), as.list(expression(
  x, w, j, y, A, time, unknown, x[], x[0], x[4], x[-4], x[1.5], x[NA], x[w], x[1, 1], x[1, 1, 1],
  x[[1]], x[1][1], (x)[1], A[, 1], A[0, 0], k[2], x$w, x[j = 1], x[TRUE], x[c()], c(), c(1, w), 1:0,
  1:1e9, seq(), seq(1, 2, by = 0), rev(x), t(A), which(k), round(), length(), length(1, 2), sum(),
  max(), pmin(w), log(), x %*% x, A %*% A, k %*% w, `if`(w, 1), `(`(), `(`(w, w), `-`(),
  `[`(), exp(x = 1), sin(, 1), base::exp(1), (exp)(1), function(s) s, ~w, w ~ 1,
  dW(1), dW(), dW(0), dW(1) * dW(2),
  total(w), total(), total(1), total(w, 0), total(x, over = k), total(over = 1), linear(w),
  linear(1), held(w), held(1), delayed(w, 1), delayed(w, -1), delayed(1, 1), delayed(w, w),
  delayed(x, b), delayed(w, Inf), delayed(y, 0), delayed(time, 1), delayed(w), dnorm(0, 1),
  dnorm(), dnorm(x, -1), dpois(x), dunif(1, 0), mixture(), mixture(1, 2, weights = k),
  truncated(1), truncated(dexp(1), 2, 1), censored(dexp(1), w), law(0), law(), f(), f(f(1)), 0 / 0
)))

# The position of every part of nested lists and calls.
part_paths <- function(x) {
  if (is.object(x) || !(is.list(x) || is.call(x)) || rlang::is_call(x, "function")) {
    return(list())
  }
  parts <- as.list(x)
  do.call(c, lapply(setdiff(seq_along(parts), if (is.call(x)) 1), function(k) {
    if (!rlang::is_missing(parts[[k]])) c(k, lapply(part_paths(parts[[k]]), function(at) c(k, at)))
  }))
}

# Puts the list that change() makes of a part, itself in a list, in the place of that part.
change_part <- function(x, path, change) {
  parts <- as.list(x)
  k <- path[1]
  if (length(path) == 1) {
    parts <- c(parts[seq_len(k - 1)], change(parts[k]), parts[-seq_len(k)])
  } else {
    parts[k] <- list(change_part(parts[[k]], path[-1], change))
  }
  if (is.call(x)) as.call(parts) else parts
}

rename_everywhere <- function(x, old, new) {
  if (identical(x, as.name(old)) || identical(x, old)) {
    return(if (is.name(x)) as.name(new) else new)
  }
  if (is.null(unlist(part_paths(x)))) {
    return(x)
  }
  parts <- lapply(as.list(x), rename_everywhere, old, new)
  if (old %in% names(parts)) names(parts)[names(parts) == old] <- new
  if (is.call(x)) as.call(parts) else parts
}

mutate_arguments <- function(arguments) {
  if (by_chance(0.25)) {
    used <- c(unlist(lapply(arguments, names)), all.vars(as.expression(unlist(arguments))))
    used <- setdiff(used, "")
    return(rename_everywhere(arguments, one_of(used), one_of(c(odd_names, used))))
  }
  paths <- part_paths(arguments)
  other <- Reduce(function(x, k) x[[k]], one_of(paths), arguments)
  wrappers <- c(unary_functions[1:3], "sum", "max", "total", "dW", "held", "linear", "dpois", "c")
  put <- function(value) function(part) replace(part, 1, list(value))
  path <- one_of(paths)
  changes <- list(put(one_of(odd_parts)), put(one_of(odd_parts)), put(other), function(part) NULL)
  if (length(path) > 1) {
    changes <- c(changes, function(part) c(part, part), function(part) {
      stats::setNames(part, one_of(c("", "x", "w", "j", "over", odd_names)))
    }, function(part) put(call(one_of(wrappers), part[[1]]))(part))
  }
  change_part(arguments, path, one_of(changes))
}

# Only the package's own errors pass, and of those none that blames the package.
refusal_or <- function(code) {
  tryCatch(
    withCallingHandlers(
      code,
      nestedsmoother_warning = function(warning) invokeRestart("muffleWarning"),
      warning = function(warning) stop("Bare warning: ", conditionMessage(warning), call. = FALSE)
    ),
    nestedsmoother_error = function(error) {
      if (inherits(error, paste0("nestedsmoother_", c("compile", "engine", "format"), "_error"))) {
        stop(conditionMessage(error), call. = FALSE)
      }
      "refused"
    }
  )
}

build_model <- function(arguments) {
  if (is.list(arguments[["where"]])) {
    arguments$where <- lapply(arguments$where, function(entry) {
      if (rlang::is_call(entry, "function")) eval(entry, baseenv()) else entry
    })
  }
  do.call(multiscale_model, arguments, quote = TRUE)
}

formula_case <- function(mutations, use) {
  arguments <- random_arguments()
  for (k in seq_len(mutations)) arguments <- mutate_arguments(arguments)
  list(text = deparse(arguments, 100), run = function() refusal_or(use(build_model(arguments))))
}

fuzz_translation <- function(given) {
  formula_case(one_of(c(0, 1, 1, 1, 2, 3)), function(model) {
    utils::capture.output(print(model))
    model_description(model)
    "built"
  })
}

fuzz_running <- function(given) {
  formula_case(one_of(c(0, 0, 1)), function(model) {
    inputs <- if (length(model$inputs) > 0) {
      data.frame(time = 0:4, sapply(model$inputs, function(name) 1:5 / 10), check.names = FALSE)
    }
    has_groups <- any(is_varying(model))
    truth <- simulate(model, seed = 1, times = 1:4, inputs = inputs, groups = if (has_groups) 2)
    slow <- one_of(list(smc_layer(16), enkf_layer(16), gaussian_layer(), NULL))
    # Integrating a group's effects over a filter of members can take a minute.
    if (has_groups) slow <- gaussian_layer()
    fit <- nested_smoother(
      truth$observations, model, nested_layers(smc_layer(4, "replay"), slow),
      inputs = inputs, group = if (has_groups) "group", seed = 1, threads = 1
    )
    if (anyNA(truth$states) || anyNA(truth$observations) || anyNA(state_estimates(fit)$mean)) {
      stop("A result is silently NaN.")
    }
    "fitted"
  })
}

# Each function, on odd numbers that are written out or that come as states. Its arguments are
# exact, so that no rounding can grow.
fuzz_values <- function(given) {
  operand <- function() one_of(c(expression(x, w, x, w), one_of(odd_numbers), one_of(odd_numbers)))
  rights <- replicate(40, one_of(list(
    call(one_of(unary_functions), operand()), call(one_of(binary_functions), operand(), operand()),
    call(one_of(binary_functions), operand(), operand()),
    call("ifelse", operand(), operand(), operand())
  )))
  states <- expand.grid(w = unlist(odd_numbers), x = unlist(odd_numbers))
  expected <- lapply(rights, function(right) {
    args <- lapply(as.list(right)[-1], function(arg) rep_len(eval(arg, states), nrow(states)))
    values <- suppressWarnings(as.double(do.call(as.character(right[[1]]), args)))
    # Far from a quotient of one, R's own results lose digits, and differ between its versions.
    if (is_call_to(right, c("%%", "%/%"))) {
      values[abs(log10(abs(args[[1]] / args[[2]]))) > 3] <- NA
    }
    values
  })
  list(text = character(), run = function() {
    kept <- which(!vapply(expected, function(values) all(is.na(values)), NA))
    model <- walk_model(
      slow = list(w ~ 0, x ~ 0), initial = list(w = 0, x = 0),
      observe = Map(function(k, right) bquote(y[.(k)] ~ .(right)), seq_along(kept), rights[kept])
    )
    actual <- evaluate_model(model, "observe", t(states))
    problems <- unlist(Map(function(right, expected, actual) {
      is_near <- actual == expected | abs(actual - expected) <= 1e-12 * abs(expected) + 1e-307
      at <- which(!is.na(expected) & !is_near %in% TRUE)[1]
      if (!is.na(at)) {
        sprintf(
          "%s is %g and not %g, at w = %g and x = %g.", deparse(right), actual[at], expected[at],
          states$w[at], states$x[at]
        )
      }
    }, rights[kept], expected[kept], asplit(actual, 1)))
    if (length(problems) > 0) stop(paste(problems, collapse = "\n"))
    "equal"
  })
}
