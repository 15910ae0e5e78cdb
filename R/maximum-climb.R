# Finds the maxima of a smooth landscape, to the precision that standard errors need.

# Searches, makes the landscape as fine as its maximum needs, and climbs that precisely. It
# `is_coarse` if no quadrature was fine enough.
search_finely <- function(landscape, hints, threads) {
  found <- c(search_in_stages(landscape, hints, threads), list(landscape = landscape, agreeing = 0))
  if (length(found$maxima) == 0) {
    return(found)
  }
  heights <- summit_heights(found$maxima)
  found$agreeing <- sum(vapply(found$maxima, `[[`, 1, "climbs")[heights > heights[1] - 0.05])
  refined <- refine_landscape(landscape, found$maxima[[1]], threads)
  # The search may have climbed an error of the coarse landscape.
  if (refined$gap > 3) {
    return(search_finely(refined$landscape, cbind(hints, found$maxima[[1]]$point), threads))
  }
  # A rough climb may have stopped on a gentle slope, so those near the highest go on too.
  near <- seq_len(min(sum(heights >= heights[1] - 10), 8))
  found$maxima[near] <- climb_again(refined$landscape, found$maxima[near], threads)
  found$maxima <- lapply(by_height(found$maxima), with_positive_sds, refined$landscape, threads)
  is_coarse <- any(is_varying(landscape$fit$model)) && (refined$gap > 0.04 || !refined$is_tested)
  replace(found, c("landscape", "is_coarse"), list(refined$landscape, is_coarse))
}

# A search takes some forty stencils. If those would be slow, it is made on a first part of the
# data, as long as that leaves no direction flat. Its highest maxima are then climbed on all.
search_in_stages <- function(landscape, hints, threads) {
  groups <- landscape$groups
  share <- 2 / (40 * stencil_size(landscape$fit) * sweep_seconds(landscape$fit, groups))
  share <- max(share, 100 / sum(count_rows(groups)), if (length(groups) > 1) 20 / length(groups))
  while (share < 1 / 6) {
    part <- landscape
    part$groups <- utils::head(groups, ceiling(share * length(groups)))
    if (length(groups) == 1) {
      part$groups[[1]] <- first_rows(groups[[1]], ceiling(share * count_rows(groups)))
    }
    found <- search_landscape(part, hints, threads)
    near <- if (length(found$maxima) > 0) utils::head(rival_maxima(found$maxima, 6), 8)
    if (length(near) > 0 && max(rowSums(near[[1]]$root^2)) < 4) {
      climbed <- climb_again(landscape, near, threads, is_precise = FALSE)
      if (climbed[[1]]$height > -Inf) {
        return(replace(found, "maxima", list(Filter(\(own) own$height > -Inf, climbed))))
      }
    }
    share <- 4 * share
  }
  search_landscape(landscape, hints, threads)
}

# The maxima keep their counts of climbs, and the highest comes first.
climb_again <- function(landscape, maxima, threads, is_precise = TRUE) {
  climbed <- climb_from(landscape, maxima, threads, is_precise)
  by_height(Map(replace, climbed, "climbs", lapply(maxima, `[[`, "climbs")))
}

# The `landscape` that is fine enough within a standard error of this summit, or else the first that
# differs greatly, or the finest. Gives also the last `gap` between two, if it `is_tested` at all.
refine_landscape <- function(landscape, summit, threads) {
  delayedAssign("points", summit$point + cbind(0, short_root(summit$root, landscape$fit)))
  heights <- NULL
  gap <- 0
  while (!is.null(finer <- finer_landscape(landscape))) {
    heights <- heights %||% smooth_heights(landscape, points, threads)
    finer_heights <- smooth_heights(finer, points, threads)
    gaps <- c(finer_heights[1] - summit$height, (finer_heights - heights)[heights > heights[1] - 2])
    gap <- max(abs(gaps), 0, na.rm = TRUE)
    if (gap > 0.01) landscape <- finer
    # The finer of two that are so near has a far smaller error still.
    if (gap < 0.04 || gap > 3) break
    heights <- finer_heights
    summit$height <- heights[1]
  }
  list(landscape = landscape, gap = gap, is_tested = !is.null(heights))
}

# The sign of an sd is ignored, so its mirror image is the same maximum.
with_positive_sds <- function(summit, landscape, threads) {
  fit <- landscape$fit
  unknowns <- describe_unknowns(fit)
  is_sd <- unknowns$position %in% model_description(fit$model)$noise_parameters
  for (k in which(is_sd & unknowns$lower == -Inf & unknowns$upper == Inf)) {
    values <- point_values(fit, summit$point)
    if (values[k] >= 0) next
    mirrored <- replace(summit$point, k, value_points(fit, abs(values))[k])
    if (abs(diff(smooth_heights(landscape, cbind(summit$point, mirrored), threads))) < 1e-6) {
      summit$point <- mirrored
      summit$root[k, ] <- -summit$root[k, ]
    }
  }
  summit
}
