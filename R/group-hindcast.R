# Hindcasts of a fit with groups. The sampler takes in the new rows of all the groups in the order
# of their times, and a group is filtered afresh at each of its origins. See roll_series().

roll_groups <- function(fit, data, inputs, wanted, threads, progress) {
  local_plain_numbers()
  grown <- read_groups(fit, data, inputs, "new_data")
  windowed <- with_windows(grown$model, rows_of_groups(grown))
  grown <- with_model(grown, windowed$model)
  groups <- windowed$rows
  first <- replace(integer(length(groups)), seq_along(fit$labels), count_rows(rows_of_groups(fit)))
  tried <- which(count_rows(groups) > first)
  if (length(tried) == 0) fail("data", "{.arg new_data} has no rows.")
  trials <- for_each_group(grown$labels[tried], function(place) {
    k <- tried[place]
    rows <- slice_rows(groups[[k]], first[k], length(groups[[k]]$steps) - first[k])
    if (first[k] > 0) check_rows_are_later(rows)
    trial <- new_trial(group_after(grown, groups, k, first[k], threads), rows, wanted)
    # The time of each origin. One that knows no new row comes before them all.
    c(trial, list(stamps = c(-Inf, rows$stamps)[trial$origins + 1]))
  })
  stamps <- sort(unique(unlist(lapply(trials, `[[`, "stamps"))))
  if (progress) cli::cli_progress_bar("Forecasting", total = length(stamps))
  seen <- first
  for (round in seq_along(stamps)) {
    now <- pmax(first, vapply(groups, function(rows) sum(rows$stamps <= stamps[round]), 1L))
    if (any(now > seen)) {
      run <- run_sampler(
        grown, grown$sample, groups, cbind(seen, now), length(fit$progression) + round, threads
      )
      if (run$done == 0) refuse_failed_groups(grown, grown$labels[now > seen])
      grown$sample <- run$sample
    }
    seen <- now
    for (place in seq_along(tried)) {
      k <- tried[place]
      for (known in trials[[place]]$origins[trials[[place]]$stamps == stamps[round]]) {
        own <- group_after(grown, groups, k, first[k] + known, threads)
        trials[[place]] <- score_origin(trials[[place]], own, known, threads)
      }
    }
    if (progress) cli::cli_progress_update()
  }
  stack_groups(grown$labels[tried], for_each_group(grown$labels[tried], function(place) {
    hindcast_table(trials[[place]], list(
      model = grown$model, clock = grown$series[[tried[place]]]$clock
    ))
  }))
}

# The ordinary fit of group k after so many of its rows, under the fit's sample as it stands.
group_after <- function(fit, groups, k, count, threads) {
  fit$series <- fit$series[k]
  fit$results <- filter_groups(fit, list(first_rows(groups[[k]], max(count, 1))), threads)
  replace(if (count == 0) unseen_group(fit) else fit_of_group(fit, 1), "stream", k)
}
