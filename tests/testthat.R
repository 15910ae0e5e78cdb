library(testthat)
library(nestedsmoother)

test_check("nestedsmoother")
