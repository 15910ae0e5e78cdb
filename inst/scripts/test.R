# Installs the package and runs its tests.
source(file.path("inst", "scripts", "setup.R"))
install_tree(also = setdiff(declared("Suggests"), "roxygen2"))

results <- as.data.frame(testthat::test_dir(
  file.path("tests", "testthat"),
  package = "nestedsmoother", load_package = "installed", reporter = "summary",
  stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error | results$warning > 0
cat(sprintf("%d passed, %d failed\n", sum(!failed & !results$skipped), sum(failed)))
quit(status = as.integer(any(failed)))
