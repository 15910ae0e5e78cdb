# Priors that are written as laws, and those from the distributional package.

# Formulas become priors that keep them, with the constants that they read. Their sizes are those in
# `sizes`, or else as the formulas show.
law_priors <- function(formulas, others, sizes, constants, arg) {
  formulas <- lapply(unname(formulas), bare_formula, arg, "b ~ dunif(0, 1 - a)")
  definition <- list(constants = constants)
  names <- formula_names(definition, integer(), integer(), others, character())
  sizes <- ordered_sizes(formulas, names, sizes)
  check_model_size(sizes)
  warn_of_unnamed_means(formulas)
  Map(function(name, size) {
    own <- formulas[defined_names(formulas) == name]
    prior <- new_prior("law", element = seq_len(size))
    prior$formulas <- own
    prior$constants <- constants[intersect(names(constants), all.vars(as.expression(own)))]
    prior
  }, names(sizes), sizes)
}

# One for each element that has a law, in a list by the parameters' positions.
prior_laws <- function(priors) {
  positions <- element_positions(parameter_sizes(priors))
  blocks <- lapply(names(Filter(function(prior) prior$family == "law", priors)), function(name) {
    prior <- priors[[name]]
    names <- formula_names(
      list(constants = prior$constants), integer(), integer(), priors, character()
    )
    names$variables$time <- NULL
    own <- translate_initial(prior$formulas, parameter_sizes(priors[name]), names, "prior")
    lapply(shift_blocks(own, positions[[name]][1] - 1), function(block) {
      if (is.null(block$node)) {
        return(block)
      }
      bad_formula(block$formula, c(
        "A prior must be a law, such as {.code dnorm(0, 1)}.",
        "Fix a parameter with {.code =} and a number. Put a function of others in {.arg where}."
      ))
    })
  })
  conditional_laws(do.call(c, blocks), priors)
}

# As the engine's ConditionalLaw takes them, one for each row of the blocks. Each also lists the
# parameters that it `reads`, and the `depth` of the chain of such laws that it ends.
conditional_laws <- function(blocks, priors) {
  laws <- do.call(c, lapply(blocks, function(block) {
    lapply(seq_along(block$rows), function(place) {
      nodes <- lapply(unname(block$arguments), subset_node, place)
      list(
        parameter = block$rows[place], form = block$form, arguments = lapply(nodes, postfix_terms),
        reads = positions_read(nodes, "parameters")
      )
    })
  }))
  at <- vapply(laws, `[[`, 1, "parameter")
  reads <- lapply(laws, function(law) which(at %in% law$reads))
  depths <- reading_depths(reads, element_names(parameter_sizes(priors))[at])
  Map(function(law, depth) c(law, depth = depth), laws, depths)
}

# A node of one place, as the engine's Expression: numbers that are named by their terms.
postfix_terms <- function(node) {
  if (is.null(node$sources) || node$op == "read") {
    return(if (node$op == "read") {
      stats::setNames(node$at, node$source)
    } else {
      c(number = c(constant_values(node, 1)))
    })
  }
  if (node$op == "sum") {
    terms <- lapply(seq_len(node$counts), subset_node, node = node$args[[1]])
    return(postfix_terms(Reduce(add_nodes, terms, constant_node(0))))
  }
  if (node$op %in% names(switch_functions)) {
    plain <- if (node$op == "snapped_modulo") operation("%%", node$args[1:2]) else node$args[[1]]
    return(postfix_terms(plain))
  }
  c(unlist(lapply(unname(node$args), postfix_terms)), stats::setNames(length(node$args), node$op))
}

# Fills in the marginals of the priors that are laws. One that reads unknown parameters, or has
# gaps, keeps its `law`, and its table only describes it.
add_law_marginals <- function(marginals, priors) {
  laws <- prior_laws(priors)
  names <- element_names(parameter_sizes(priors))
  values <- engine_normals(numeric(5), 0L, length(marginals), length(knot_probits))
  for (k in setdiff(seq_along(marginals), vapply(laws, `[[`, 1, "parameter"))) {
    values[k, ] <- marginal_value(marginals[[k]], values[k, ])
  }
  for (law in laws[order(vapply(laws, `[[`, 1, "depth"))]) {
    k <- law$parameter
    own <- c(k, law$reads)
    quantiles <- function(probits) {
      apply_law(law, rbind(probits, values[law$reads, seq_along(probits), drop = FALSE]), own)
    }
    values[k, ] <- quantiles(values[k, ])
    if (anyNA(values[k, ])) refuse_fault(paste("prior", k, 0), list(prior = priors))
    is_conditional <- any(marginal_field(marginals[law$reads], "sd") > 0)
    knots <- if (is_conditional) {
      stats::quantile(values[k, ], stats::pnorm(knot_probits), names = FALSE)
    } else {
      quantiles(knot_probits)
    }
    ends <- if (is_conditional) c(-Inf, Inf) else support_ends(knots, quantiles(c(-30, 30)))
    if (law_support(law$form) %in% c("positive", "not negative", "shares", "counts")) {
      ends[1] <- max(ends[1], 0)
    }
    marginals[[k]] <- tabulated_marginal(cummax(knots), ends[1], ends[2])
    if (is_conditional || is_discrete_law(law$form) || "mixture" %in% unlist(law$form)) {
      marginals[[k]][c("law", "depth")] <- list(law, law$depth + 2)
    } else if (identical(law$form, "dnorm")) {
      marginals[[k]] <- normal_marginal(quantiles(0), diff(quantiles(c(0, 1))))
    }
  }
  marginals
}

# The law's values, from a matrix that has only the rows of these parameters. Its own comes first.
apply_law <- function(law, values, parameters) {
  law$parameter <- 1
  law$arguments <- lapply(law$arguments, function(terms) {
    is_read <- names(terms) == "parameters"
    replace(terms, is_read, match(terms[is_read], parameters))
  })
  engine_apply_laws(list(law), values, numeric(), 0)[1, ]
}

# An end is a bound if the quantiles have all but stopped there. `far` are those far beyond the
# knots.
support_ends <- function(knots, far) {
  width <- diff(knots[knot_probits %in% c(-1, 1)])
  is_bound <- abs(far - range(knots)) <= 1e-6 * width
  ifelse(is_bound %in% TRUE, ifelse(abs(far) < 1e-12 * width, 0, far), c(-Inf, Inf))
}

has_prior_laws <- function(prior) {
  any(vapply(remembered("prior", prior, marginals), function(own) !is.null(own[["law"]]), NA))
}

# Only its quantiles are kept, so a saved model needs no other package.
distributional_prior <- function(distribution, arg) {
  rlang::check_installed("distributional", "to use its distributions as priors.")
  tables <- lapply(seq_along(distribution), function(k) {
    quantiles <- function(p) unlist(stats::quantile(distribution[k], p), use.names = FALSE)
    knots <- suppressWarnings(quantiles(stats::pnorm(knot_probits)))
    is_usual <- abs(knot_probits) < 4
    if (!is.numeric(knots) || length(knots) != length(knot_probits) ||
          !all(is.finite(knots[is_usual])) ||
          mean(diff(knots[abs(knot_probits) < 2]) > 0) < 0.9) {
      bad_argument(arg, "a continuous distribution of one number", format(distribution[k]))
    }
    knots <- stats::approx(
      knot_probits[is.finite(knots)], knots[is.finite(knots)], knot_probits, rule = 2
    )$y
    ends <- support_ends(knots, suppressWarnings(quantiles(c(0, 1))))
    tabulated_marginal(cummax(knots), ends[1], ends[2])
  })
  prior <- new_prior("table", table = tables)
  prior$label <- toString(unique(format(distribution)), width = 60)
  prior
}
