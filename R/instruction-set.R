#' See or force the vector instructions in use
#'
#' The package holds its kernels for AVX-512, AVX2 and 128-bit vectors, and starts with the widest
#' that the processor runs. Windows and processors other than x86-64 have only the 128-bit ones.
#'
#' On one machine, results repeat exactly for a given seed and instruction set, whatever the number
#' of threads. Instruction sets round differently, and a chaotic model amplifies that. Forcing
#' `"128"` brings x86-64 machines closer together, but does not make them equal: the C library picks
#' its mathematical functions by processor, and ARM fuses multiplications with additions.
#'
#' [run_study()] passes the choice on to those of its workers that can run it.
#'
#' @param set String: one of `available_instruction_sets()`.
#' @return `instruction_set()` gives the set in use, and `available_instruction_sets()` those that
#'   this machine runs, narrowest first. `use_instruction_set()` invisibly gives the previous set.
#' @examples
#' available_instruction_sets()
#' previous <- use_instruction_set("128")
#' instruction_set()
#' use_instruction_set(previous)
#' @export
instruction_set <- function() instruction_set_names[engine_instruction_set()]

#' @rdname instruction_set
#' @export
available_instruction_sets <- function() {
  instruction_set_names[seq_len(engine_widest_instruction_set())]
}

#' @rdname instruction_set
#' @export
use_instruction_set <- function(set) {
  check_choice(check_string(set), available_instruction_sets(), "set")
  previous <- instruction_set()
  engine_use_instruction_set(match(set, instruction_set_names))
  invisible(previous)
}

instruction_set_names <- c("128", "avx2", "avx512")
