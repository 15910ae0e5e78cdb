# What differs between the ways of writing a model. A kind called "x" is the list from x_kind():
# * `for_engine(model)`: its equations, for describe_model();
# * `entry(description)`: the address of its compiled functions, if it has any;
# * `lines(model)`: its equations as text, for print();
# * `observed_states(model)`: for each series, the state that it equals but for noise, or NA;
# * `noise_parameters(model, prior, rows, traits)`: see noise_parameters().

find_kind <- function(name) get0(paste0(name, "_kind"), topenv(), inherits = FALSE)

kind_of <- function(model) remembered("kind", model$kind, function(name) find_kind(name)())

compiled_kind <- function() {
  list(
    for_engine = generate_model, entry = function(description) load_model_library(description$code),
    lines = describe_definition,
    observed_states = function(model) model_description(model)$observed_states,
    noise_parameters = noise_parameters
  )
}

functions_kind <- function() {
  kind <- compiled_kind()
  kind[c("for_engine", "entry")] <- list(functions_for_engine, function(description) NULL)
  kind
}
