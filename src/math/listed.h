// A table of laws, processes or filters, to which each adds itself from its own file.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace nestedsmoother {

// A constant of this type is one entry, with a function that fills in a Kind. That has a `name`,
// and a kNoun for messages. Entries are made while the library loads and never change, so threads
// may read the table.
//
// Parts that are compiled for each instruction set have a table for each Width of vector. The
// processor may lack that set, so an entry's function is not called until its table is read.
template <typename Kind, int Width = 0>
class Listed {
 public:
  explicit Listed(void (*describe)(Kind&)) noexcept : describe_(describe), next_(first_) {
    first_ = this;
  }
  Listed(const Listed&) = delete;
  Listed& operator=(const Listed&) = delete;

  // In no particular order.
  static std::vector<Kind> all() {
    std::vector<Kind> kinds;
    for (const Listed* entry = first_; entry != nullptr; entry = entry->next_)
      entry->describe_(kinds.emplace_back());
    return kinds;
  }
  static Kind find(std::string_view name) {
    for (const Listed* entry = first_; entry != nullptr; entry = entry->next_) {
      Kind kind{};
      entry->describe_(kind);
      if (kind.name == name) return kind;
    }
    throw std::invalid_argument(std::string("unknown ") + Kind::kNoun + " " + std::string(name));
  }

 private:
  static inline const Listed* first_ = nullptr;

  void (*describe_)(Kind&);
  const Listed* next_;
};

}  // namespace nestedsmoother
