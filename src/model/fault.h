// A mistake in a model that shows only as it runs. R reads the text, and names the formula.
#pragma once

#include <stdexcept>
#include <string>

namespace nestedsmoother {

struct ModelFault : std::runtime_error {
  // The index is of a reaction, a series or a parameter.
  ModelFault(const std::string& kind, int index, double time)
      : std::runtime_error(kind + " " + std::to_string(index + 1) + " " + std::to_string(time)) {}
};

}  // namespace nestedsmoother
