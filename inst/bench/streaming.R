# What a long series, and a long stream of single rows, cost in time and in memory.

stream_method <- nested_layers(enkf_layer(6), gaussian_layer(), ekf_layer("shared"))

# The data is made and taken in piece by piece, as a stream's would be.
stream_job <- function(pieces, method = stream_method) {
  force(pieces)
  force(method)
  function() {
    model <- lorenz96_model()
    truth <- simulate(model, seed = 1, times = seq_len(2000) / 1000)
    fit <- nested_smoother(truth$observations, model, method, seed = 1, history = FALSE)
    for (piece in seq_len(pieces - 1)) {
      last <- unlist(truth$states[2000, -1], use.names = FALSE)
      model <- lorenz96_model(initial = list(x = last[1:10], z = last[-(1:10)]))
      truth <- simulate(model, seed = piece + 1, times = seq_len(2000) / 1000)
      truth$observations$time <- truth$observations$time + 2 * piece
      fit <- update(fit, truth$observations)
    }
  }
}

bench_streaming <- function() {
  paper <- in_fresh_process(stream_job(10))
  longer <- in_fresh_process(stream_job(100))
  # The long run meets the machine's average noise, so the short one is averaged around it.
  paper$seconds <- mean(c(paper$seconds, in_fresh_process(stream_job(10))$seconds))
  model <- lorenz96_model()
  data <- paper_data(20000)
  early <- nested_smoother(data[1:99, ], model, seed = 1)
  late <- update(early, data[100:19999, ])
  times <- best_seconds(repeats = 200, list(
    function() update(early, data[100, ], threads = 1),
    function() update(late, data[20000, ], threads = 1)
  ))
  rbind(
    figure("Time for 200,000 rows over 20,000", longer$seconds / paper$seconds, "times as long"),
    figure(
      paste("Memory without history,", c("20,000", "200,000"), "rows"),
      c(paper$megabytes, longer$megabytes), "MB beyond R"
    ),
    figure("Update with row 20,000 over row 100", times[2] / times[1], "times as long"),
    figure("Update with row 20,000", 1000 * times[2], "ms")
  )
}

# Whole calls with the default method and all their history.
bench_long <- function() {
  runs <- lapply(c(1e5, 1e6), function(rows) {
    in_fresh_process(function(data, model) {
      as.double(utils::object.size(nested_smoother(data, model, seed = 1, threads = 1))) / 2^20
    }, reference_data(rows), reference_model())
  })
  rbind(
    figure("A million rows of one state: peak memory of the process", runs[[2]]$peak, "MB"),
    figure("The fit that they make", runs[[2]]$value, "MB"),
    figure("Their time", runs[[2]]$seconds, "seconds"),
    figure(
      "Their time over that of 100,000", runs[[2]]$seconds / runs[[1]]$seconds, "times as long"
    )
  )
}
