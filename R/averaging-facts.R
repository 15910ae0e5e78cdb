# What the engine must know of the formulas to average out fast states.

may_average_fast_states <- function(model) {
  length(model$fast) > 0 && is.null(model$dt) && is.null(model[["solver"]]) &&
    has_formula_drifts(model) && !is_process(model)
}

# The engine's SlowingRule. Slowed states keep their law but not their clock, so they may not read
# the time, nor share a noise or a flow with the slow ones. Many states that the slow ones stir
# need not forget their past, if nothing else reads them: parts of such a field always oscillate.
slowing_rule <- function(model, parts, diffusion, flows, signals) {
  if (!may_average_fast_states(model) || nrow(flows) > 0) {
    return("never")
  }
  loadings <- diffusion$loadings
  is_fast <- loadings[, 1] <= sum(parts$sizes$fast)
  noises <- split(diffusion$blocks, factor(vapply(diffusion$blocks, function(block) {
    any(block$rows %in% loadings[is_fast, 2])
  }, NA), c(TRUE, FALSE), c("fast", "slow")))
  shares_noise <- any(loadings[is_fast, 3] %in% loadings[!is_fast, 3])
  # Without noise, it takes three states to mix.
  can_mix <- any(is_fast) || sum(model$fast) > 2
  if (!can_mix || shares_noise || any_reads(c(parts$fast, noises$fast), "time")) {
    return("never")
  }
  is_hidden <- is_formulas(model$definition$observe) && !any_reads(c(signals, noises$slow), "fast")
  is_stirred <- sum(model$fast) > few_states && any_reads(parts$fast, "slow") &&
    !all_nodes(parts$fast, is_linear)
  if (is_hidden && is_stirred) "always" else "if forgetful"
}

no_dependence <- list(
  fields = matrix(0, 0, 5), reads = matrix(0, 0, 2), noise_reads = matrix(0, 0, 2)
)

# The `fields` of the engine's FastDependence, with a row for each state, and pairs of a state and a
# fast one that its drift `reads`, or its noise. There are none if a pulse reads a fast state, or a
# noise does through a switch, as those might lie between the nodes of a quadrature.
describe_fast_dependence <- function(model, drifts, diffusion, guards) {
  pulses <- Filter(function(block) !all(guards$table[block$rows, 4]), guards$blocks)
  is_suited <- may_average_fast_states(model) &&
    all_nodes(pulses, Negate(reads_fast)) && all_nodes(diffusion$blocks, Negate(is_rough))
  if (!is_suited) {
    return(no_dependence)
  }
  table <- matrix(0, max(block_rows(drifts)), 5)
  for (block in drifts) {
    node <- block$node
    own <- c(
      fast_degree(node), is_rough(node), is_separable(node), is_modulated(node), is_driven(node)
    )
    table[block$rows, ] <- rep(own, each = length(block$rows))
  }
  driven <- block_rows(Filter(function(block) is_driven(block$node), diffusion$blocks))
  table[diffusion$loadings[diffusion$loadings[, 2] %in% driven, 1], 5] <- 1
  reads <- function(blocks) {
    do.call(rbind, c(list(no_dependence$reads), lapply(blocks, function(block) {
      pairs_read(block$node, block$rows)
    })))
  }
  noise_reads <- reads(diffusion$blocks)
  noise_reads[, 1] <- diffusion$loadings[match(noise_reads[, 1], diffusion$loadings[, 2]), 1]
  list(fields = table, reads = reads(drifts), noise_reads = noise_reads)
}

# A Jacobian would not show what a switch reads. `rows` own the node's places.
pairs_read <- function(node, rows) {
  if (!reads_fast(node) || length(rows) == 0) {
    return(NULL)
  }
  if (node$op == "read") {
    return(cbind(rows, node$at, deparse.level = 0))
  }
  if (node$op == "sum") rows <- rep(rows, node$counts)
  do.call(rbind, lapply(node$args, pairs_read, rows))
}

reads_fast <- function(node) "fast" %in% node$sources

is_driven <- function(node) "slow" %in% node$sources || is_timed(node)

is_sum <- function(node) node$op %in% c("+", "-", "negate", "sum")

# As a polynomial in the fast states, or Inf if it is none.
fast_degree <- function(node) {
  if (!reads_fast(node) || node$op == "read") {
    return(as.double(reads_fast(node)))
  }
  degrees <- vapply(node$args, fast_degree, 1)
  power <- if (node$op == "^") node$args[[2]][["value"]]
  if (is_sum(node) || node$op == "ifelse" && degrees[1] == 0) {
    max(degrees)
  } else if (node$op == "*" || node$op == "/" && degrees[2] == 0) {
    sum(degrees)
  } else if (isTRUE(power >= 1 && power %% 1 == 0)) {
    degrees[1] * power
  } else {
    Inf
  }
}

is_rough <- function(node) {
  if (!reads_fast(node) || node$op == "read") {
    return(FALSE)
  }
  is_step <- node$op != "sum" && is.null(node_rule(node)$slopes)
  is_step || is_kink(node) || node$op %in% c("%%", "snapped_modulo", "atan2") ||
    any(vapply(node$args, is_rough, NA))
}

is_separable <- function(node) {
  if (fast_degree(node) <= 1) {
    return(TRUE)
  }
  args <- Filter(reads_fast, node$args)
  is_scaled <- length(args) == 1 &&
    (node$op == "*" || node$op == "/" && !reads_fast(node$args[[2]]))
  if (is_sum(node) || is_scaled) {
    return(all(vapply(args, is_separable, NA)))
  }
  length(fast_reads(node)) == 1
}

# The distinct ways in which a node's places read the fast states. A sum has several.
fast_reads <- function(node) {
  if (node$op == "read") {
    return(list(node$at))
  }
  reads <- unique(do.call(c, lapply(Filter(reads_fast, node$args), fast_reads)))
  if (node$op == "sum") c(reads, list(NULL)) else reads
}

is_modulated <- function(node) {
  reads_fast(node) &&
    if (is_sum(node)) any(vapply(node$args, is_modulated, NA)) else is_driven(node)
}
