# A model's stand-in has drifts and noise in place of its maps and reactions, with the same means
# and variances to first order. Gaussian and ensemble filters follow that, and are then corrected.

stand_in <- function(model) {
  if (!has_process(model) || isTRUE(model[["is_stand_in"]])) {
    return(model)
  }
  counts <- model_description(model)$network$counts
  ends <- state_bounds(model, counts)
  limits <- Map(c, pmax(ends$lower, 0), ends$upper)
  model$bounds[element_names(state_sizes(model))[counts]] <- limits
  if (length(model$bounds) == 0) model$bounds <- NULL
  model$is_stand_in <- TRUE
  model
}

# The model that a method's filter follows.
filtered_model <- function(model, method) {
  if (isTRUE(state_filter(method)$follows_process) || is_path(method)) model else stand_in(model)
}

# Their sources of noise come after any that a user may name.
first_reaction_source <- 1e9
first_draw_source <- 1.1e9

# The parts, with the process turned into drifts and noise.
replace_process <- function(parts, model, counts) {
  fast <- sum(parts$sizes$fast)
  terms <- c(
    lapply(shift_blocks(parts$maps, fast), map_terms, parts, model$dt),
    lapply(parts$changes, change_terms, mean_rates(parts, model, counts), parts$draws)
  )
  drifts <- lapply(terms, `[[`, "drift")
  extend <- function(block, offset) {
    added <- gather_blocks(drifts, offset + block$rows)
    block$node <- if (is_zero(added)) {
      block$node
    } else {
      if (is_zero(block$node)) added else add_nodes(block$node, added)
    }
    block
  }
  parts$fast <- lapply(parts$fast, extend, 0)
  parts$slow <- lapply(parts$slow, extend, fast)
  parts$noise <- c(parts$noise, do.call(c, lapply(terms, `[[`, "noise")))
  parts[c("maps", "rates", "changes")] <- list(list())
  parts
}

noise_block <- function(rows, size, sources) {
  list(rows = rows, node = operation("*", list(size, read_node("noise", sources))))
}

map_terms <- function(block, parts, dt) {
  linear <- linearise_draws(block$node, length(block$rows), parts$draws)
  given <- list(
    mean = linear$mean, now = state_node(block$rows, vapply(parts$sizes, sum, 1)),
    dt = constant_node(dt)
  )
  list(
    drift = list(rows = block$rows, node = node_of(quote((mean - now) / dt), given)),
    noise = lapply(linear$terms, function(term) {
      size <- node_of(quote(sd / sqrt(dt)), c(given, list(sd = term$node)))
      noise_block(block$rows[term$owner], size, first_draw_source + term$source)
    })
  )
}

change_terms <- function(block, rates, draws) {
  linear <- linearise_draws(block$node, length(block$rows), draws)
  rate <- gather_blocks(rates, block$reactions)
  root <- node_of(quote(sqrt(pmax(rate, 0))), list(rate = rate))
  times <- function(a, b) operation("*", list(a, b))
  sized <- lapply(linear$terms, function(term) {
    sources <- first_draw_source + length(block_rows(draws)) * block$reactions[term$owner] +
      term$source
    noise_block(block$rows[term$owner], times(term$node, subset_node(root, term$owner)), sources)
  })
  list(
    drift = list(rows = block$rows, node = times(linear$mean, rate)),
    noise = c(
      list(noise_block(
        block$rows, times(linear$mean, root), first_reaction_source + block$reactions
      )), sized
    )
  )
}

# In a binomial step, a reaction slows as its count runs out.
mean_rates <- function(parts, model, counts) {
  takings <- Filter(function(block) {
    all(block$rows %in% counts) &&
      isTRUE(all(constant_values(block$node, length(block$rows)) < 0)) &&
      is.null(block$node$sources)
  }, if (isTRUE(process_kind(model)$is_binomial)) parts$changes)
  takings <- takings[!duplicated(lapply(takings, `[[`, "reactions"))]
  outflows <- lapply(takings, function(block) {
    given <- list(amount = block$node, rate = gather_blocks(parts$rates, block$reactions))
    list(rows = block$rows, node = node_of(quote(-amount * rate), given))
  })
  lapply(parts$rates, function(block) {
    own <- Find(function(taking) identical(taking$reactions, block$rows), takings)
    if (is.null(own)) {
      return(block)
    }
    given <- list(
      rate = block$node, outflow = gather_blocks(outflows, own$rows), dt = constant_node(model$dt),
      count = state_node(own$rows, vapply(parts$sizes, sum, 1))
    )
    given$span <- node_of(quote(pmax(outflow * dt / pmax(count, 1e-9), 1e-4)), given)
    replace(block, "node", list(node_of(quote(rate * (1 - exp(-span)) / span), given)))
  })
}

# A node's `mean`, where each draw is at its own, and `terms` for what one sd of each adds to that.
# A term has a `node`, the place that `owner`s each of its own, and its draws as their `source`.
linearise_draws <- function(node, places, draws) {
  if (!"draws" %in% node$sources) {
    return(list(mean = node, terms = list()))
  }
  if (node$op == "read") {
    block <- draw_block_of(node, draws)
    moments <- law_moments(block$form, lapply(
      block$arguments, subset_node, match(node$at, block$rows)
    ))
    linear <- lapply(moments, linearise_draws, places, draws)
    sd <- node_of(quote(sqrt(pmax(variance, 0))), list(variance = linear$variance$mean))
    own <- list(node = sd, owner = seq_len(places), source = node$at)
    return(list(mean = linear$mean$mean, terms = c(linear$mean$terms, list(own))))
  }
  if (node$op == "sum") {
    inner <- linearise_draws(node$args[[1]], sum(node$counts), draws)
    return(list(mean = sum_node(
      inner$mean, node$counts
    ), terms = lapply(inner$terms, function(term) {
      replace(term, "owner", list(rep(seq_len(places), node$counts)[term$owner]))
    })))
  }
  inner <- lapply(node$args, linearise_draws, places, draws)
  means <- lapply(inner, `[[`, "mean")
  terms <- lapply(seq_along(inner), function(k) {
    lapply(inner[[k]]$terms, function(term) {
      replace(term, "node", list(pass_change(
        node$op, lapply(means, subset_node, term$owner), k, term$node
      )))
    })
  })
  list(mean = operation(node$op, means), terms = do.call(c, terms))
}

# What an operation makes of a change in its argument k, to first order.
pass_change <- function(op, args, k, change) {
  with <- function(own) operation(op, replace(args, k, list(own)))
  if (op %in% c("*", "negate") || op == "/" && k == 1) {
    return(with(change))
  }
  if (op %in% c("+", "-")) {
    return(if (op == "-" && k == 2) operation("negate", list(change)) else change)
  }
  given <- list(value = args[[k]], change = change)
  ends <- lapply(
    c(above = quote(value + 1e-4 * change), below = quote(value - 1e-4 * change)), node_of, given
  )
  node_of(quote((above - below) * 5000), lapply(ends, with))
}

# A Gaussian takes a count that is observed exactly to have been rounded: see the engine's
# kCountedSd.
with_rounding_errors <- function(sds, counted) {
  c(
    restrict_blocks(sds, setdiff(block_rows(sds), counted)),
    if (length(counted) > 0) list(list(rows = counted, node = constant_node(stats::dnorm(0))))
  )
}

# Whether the stand-in is the model itself: its maps add normal noise to the states' means.
has_faithful_stand_in <- function(parts) {
  is_normal <- function(block) {
    identical(block$form, "dnorm") &&
      !any(c("slow", "fast", "draws") %in% block$arguments$sd$sources) &&
      is_linear(block$arguments$mean)
  }
  length(parts$rates) + sum(parts$sizes$fast) == 0 && all_nodes(parts$maps, is_linear) &&
    all(vapply(parts$draws, is_normal, NA))
}
