# Shared by the benchmarks. Each gives rows of `figure()`s, with its ratios taken within one run.

figure <- function(name, value, unit) data.frame(name, value = signif(unname(value), 3), unit)

seconds <- function(job) {
  started <- Sys.time()
  job()
  as.double(Sys.time()) - as.double(started)
}

cpu_seconds <- function(code) sum(system.time(code)[c("user.self", "sys.self")])

# Jobs take turns, so a noisy spell hits them alike, and each keeps its best time.
best_seconds <- function(jobs, repeats = 5) {
  after_collection <- function(job) {
    gc() # so that no job pays for another's garbage
    seconds(job)
  }
  times <- replicate(repeats, vapply(jobs, after_collection, 1))
  stats::setNames(apply(matrix(times, length(jobs)), 1, min), names(jobs))
}

paper_data <- function(rows, model = lorenz96_model()) {
  simulate(model, seed = 1, times = seq_len(rows) / 1000)$observations
}

# A whole call of nested_smoother(). Short runs from a wide prior rightly draw warnings.
fit_job <- function(method, rows, threads = 1, model = lorenz96_model(),
                    data = paper_data(rows, model), ...) {
  force(model)
  force(data)
  force(method)
  force(threads)
  function() {
    suppressWarnings(nested_smoother(data, model, method, seed = 1, threads = threads, ...))
  }
}

# How long a job takes in a fresh process, how far its resident memory rises, and to what peak.
# Needs Linux. Only a job with arguments gives back its value.
in_fresh_process <- function(job, ...) {
  if (...length() > 0) environment(job) <- globalenv()
  callr::r(function(job, ...) {
    library(nestedsmoother)
    status <- function(field) {
      as.double(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
    }
    gc()
    before <- status("VmRSS")
    seconds <- system.time(value <- job(...))[["elapsed"]]
    peak <- status("VmHWM")
    if (...length() == 0) value <- NULL
    list(seconds = seconds, megabytes = peak - before, peak = peak, value = value)
  }, list(job, ...))
}

processor <- function() {
  lines <- if (file.exists("/proc/cpuinfo")) readLines("/proc/cpuinfo")
  name <- sub(".*: ", "", grep("^model name", lines, value = TRUE)[1])
  paste0(if (is.na(name)) Sys.info()[["machine"]] else name, " with ", instruction_set())
}
