# Reactions. The left side of one lists its changes, as in c(S = -1, I = 1), and the right side is
# its rate. A reaction with vectors or indices stands for one at each of their elements.

read_reactions <- function(reactions) {
  labels <- rlang::names2(if (is.list(reactions)) reactions)
  reactions <- as_formulas(reactions, "c(S = -1, I = 1) ~ contact * S * I")
  labels <- c(labels, "")[seq_along(reactions)]
  stats::setNames(reactions, ifelse(labels == "", paste("reaction", seq_along(labels)), labels))
}

# The `states` that it changes, as expressions; their `amounts`; and the `ranges` of any indices
# that are given one, as in "x[j = 2:9]".
split_changes <- function(formula, states) {
  changes <- if (is_call_to(formula[[2]], "c")) as.list(formula[[2]])[-1]
  if (length(changes) == 0 || !rlang::is_named(changes)) {
    bad_formula(formula, c(
      "The left side must name each state that changes, and say by how much.",
      "For example, {.code c(S = -1, I = 1)}, or {.code c(\"x[j]\" = -1, \"x[j + 1]\" = 1)}."
    ))
  }
  targets <- lapply(names(changes), function(text) {
    target <- if (text %in% states) {
      as.name(text)
    } else {
      tryCatch(str2lang(text), error = function(error) NULL)
    }
    name <- if (rlang::is_call(target, "[")) target[[2]] else target
    if (!is.name(name) || !as.character(name) %in% states) {
      bad_formula(formula, c(
        "{.val {text}} is not a state.",
        "Each needs an entry in {.arg initial}, and an element is written as in {.code \"x[2]\"}."
      ))
    }
    target
  })
  ranges <- do.call(c, lapply(Filter(is.call, targets), function(target) {
    as.list(target)[rlang::names2(target) != ""]
  }))
  plain <- lapply(targets, function(target) {
    for (k in which(rlang::names2(if (is.call(target)) target) != "")) {
      target[[k]] <- as.name(names(target)[k])
    }
    if (is.call(target)) unname(target) else target
  })
  list(states = plain, amounts = unname(changes), ranges = as.list(ranges))
}

changed_names <- function(reactions, states) {
  unique(unlist(lapply(unname(reactions), function(formula) {
    vapply(split_changes(formula, states)$states, referenced_name, "")
  })))
}

# An index without a range runs over the first dimension in which it stands alone.
index_ranges <- function(changes, formula, names) {
  ranges <- changes$ranges
  indexed <- Filter(is.call, changes$states)
  known <- c(names(names$variables), names(names$constants), "pi")
  for (target in indexed) {
    name <- referenced_name(target)
    sizes <- if (length(target) == 4) {
      names$dims[[name]] %||% refuse_flat(name, list(formula = formula))
    } else {
      names$variables[[name]]$size
    }
    for (k in seq_along(sizes)) {
      index <- if (is.name(target[[k + 2]])) as.character(target[[k + 2]]) else ""
      if (!index %in% c(known, names(ranges), "")) ranges[[index]] <- call(":", 1, sizes[k])
    }
  }
  ranges <- ranges[!duplicated(names(ranges))]
  if (length(ranges) > 2) bad_formula(formula, "A reaction can have at most two indices.")
  ranges
}

# A context for the reaction, as if it defined a variable of its own name. Its `rights` are the
# rate, the states and their amounts. It has so many elements in all, its `size`.
reaction_context <- function(formula, name, names, is_sizing = FALSE) {
  states <- names(Filter(
    function(variable) variable$source %in% c("slow", "fast"), names$variables
  ))
  changes <- split_changes(formula, states)
  ranges <- index_ranges(changes, formula, names)
  read <- function(ranges, right = !is_sizing) {
    left <- if (length(ranges) == 0) {
      as.name(name)
    } else {
      as.call(c(as.name("["), as.name(name), ranges))
    }
    read_formula(formula, names, left = left, has_right = right)
  }
  last <- function(k) max(read(ranges[k], FALSE)$targets)
  if (length(ranges) == 2) names$dims[[name]] <- c(last(1), last(2))
  context <- read(ranges)
  sizes <- c(lapply(names$variables, `[[`, "size"), lapply(names$constants, length))
  context$rights <- c(context$rights %||% list(0), lapply(
    c(changes$states, if (!is_sizing) changes$amounts), normalise, formula, context$known, sizes,
    names$functions
  ))
  context$tables <- new.env()
  lengths <- if (length(ranges) == 0) {
    lapply(context$rights[1 + seq_along(changes$states)], value_lengths, context)
  }
  c(context, list(size = as.integer(max(unlist(lengths), context$targets))))
}

# Their rates may read quantities whose sizes are not yet known, so only the left sides are read.
reaction_sizes <- function(reactions, names) {
  unlist(Map(function(formula, name) {
    reaction_context(formula, name, names, is_sizing = TRUE)$size
  }, reactions, names(reactions)))
}

# Blocks of `rates`, whose rows count among the reactions, and of `changes`. A change's rows are
# those of its states, and it says which `reactions` make it.
translate_reactions <- function(reactions, names, sizes) {
  each <- unname(Map(function(formula, name) {
    context <- c(reaction_context(formula, name, names), part = "reactions")
    targets <- context$targets %||% seq_len(context$size)
    nodes <- translate_formula(context, targets, context$size)
    count <- (length(nodes) - 1) / 2
    check_sources(nodes[1], formula, "reactions")
    check_sources(nodes[-1], formula, "changes")
    rate <- constant_values(nodes[[1]], length(targets))
    if (!all(is.finite(rate) & rate >= 0)) {
      bad_formula(formula, "A rate must be finite and not negative.")
    }
    rows <- names$variables[[name]]$offset + targets
    list(
      rate = list(rows = rows, formula = formula, node = nodes[[1]]),
      changes = Map(function(state, amount) {
        if (!all(is.finite(constant_values(amount, length(rows))))) {
          bad_formula(formula, "A change must be finite.")
        }
        list(
          rows = state$at + sum(sizes$fast) * (state$source == "slow"), reactions = rows,
          node = amount
        )
      }, nodes[1 + seq_len(count)], nodes[1 + count + seq_len(count)])
    )
  }, reactions, names(reactions)))
  list(rates = lapply(each, `[[`, "rate"), changes = do.call(c, lapply(each, `[[`, "changes")))
}

# What the firings add to a total, whose rows count among all the states.
total_changes <- function(total) {
  lapply(noise_terms(total$node, length(total$rows), total$formula, "firings"), function(term) {
    list(rows = total$rows[term$owner], reactions = term$source, node = term$node, is_total = TRUE)
  })
}
