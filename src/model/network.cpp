#include "model/network.h"

#include <map>
#include <set>
#include <utility>

namespace nestedsmoother {
namespace {

using Stoichiometry = std::map<int, double>;

Stoichiometry shifted(Stoichiometry own, const Stoichiometry& by, double times) {
  for (const auto& [state, amount] : by) {
    if ((own[state] += times * amount) == 0) own.erase(state);
  }
  return own;
}

template <typename First, typename Second>
bool overlap(const First& first, const Second& second) {
  return std::find_first_of(first.begin(), first.end(), second.begin(), second.end()) !=
         first.end();
}

// Who reads and changes what.
struct Links {
  explicit Links(const Network& network)
      : changes(network.rows), readers(network.states + 1), entries(network.rows) {
    for (const Change& change : network.changes) changes[change.row][change.state] += change.amount;
    for (int k = 0; k < length(network.pattern); ++k) {
      readers[network.pattern[k].column].insert(network.pattern[k].row);
      entries[network.pattern[k].row].push_back(k);
    }
  }

  int count_read(const Stoichiometry& own) const {
    return static_cast<int>(std::count_if(
        own.begin(), own.end(), [&](const auto& part) { return !readers[part.first].empty(); }));
  }

  std::vector<Stoichiometry> changes;
  std::vector<std::set<int>> readers;
  std::vector<std::vector<int>> entries;
};

Pair describe_pair(const Network& network, const Links& links, const Stoichiometry& line,
                   std::vector<Pair::Part> rows) {
  Pair pair;
  pair.rows = std::move(rows);
  std::set<int> readers;
  std::set<int> related;
  for (const auto& [state, amount] : line) {
    pair.line.push_back({state, amount});
    readers.insert(links.readers[state].begin(), links.readers[state].end());
    related.insert(state);
  }
  for (const auto [row, sign] : pair.rows) {
    readers.erase(row);
    for (const int entry : links.entries[row]) {
      const int state = network.pattern[entry].column;
      pair.entries.push_back(entry);
      if (line.count(state) > 0) pair.slopes.push_back({entry, -sign * line.at(state)});
      if (state != network.clock()) related.insert(state);
    }
  }
  for (const int row : readers) {
    for (const auto& change : links.changes[row]) related.insert(change.first);
  }
  pair.readers.assign(readers.begin(), readers.end());
  pair.related.assign(related.begin(), related.end());
  return pair;
}

void find_pairs(Network& network, const Links& links, const std::vector<int>& never_averaged) {
  std::set<int> suited(network.counts.begin(), network.counts.end());
  for (const int state : never_averaged) suited.erase(state);
  std::map<Stoichiometry, std::vector<Pair::Part>> lines;
  for (int row = 0; row < network.reactions; ++row) {
    const Stoichiometry own = shifted({}, links.changes[row], 1);
    const auto is_suited = [&](const auto& part) { return suited.count(part.first) > 0; };
    if (own.empty() || network.is_varied(row) || !std::all_of(own.begin(), own.end(), is_suited))
      continue;
    const double sign = own.begin()->second > 0 ? 1 : -1;
    lines[shifted({}, own, sign)].push_back({row, sign});
  }
  network.pair_of.assign(network.rows, Change::kNone);
  for (const auto& [line, rows] : lines) {
    const auto is_forward = [](const Pair::Part& row) { return row.size > 0; };
    const auto forwards = std::count_if(rows.begin(), rows.end(), is_forward);
    if (forwards == 0 || forwards == length(rows)) continue;
    for (const Pair::Part& row : rows) network.pair_of[row.index] = length(network.pairs);
    network.pairs.push_back(describe_pair(network, links, line, rows));
  }
}

// Two pairs are rivals if one row involves both.
void find_rivals(Network& network) {
  std::vector<std::set<int>> involved(network.rows + network.states);
  for (int p = 0; p < length(network.pairs); ++p) {
    for (const Pair::Part& row : network.pairs[p].rows) involved[row.index].insert(p);
    for (const int row : network.pairs[p].readers) involved[row].insert(p);
    for (const Pair::Part& part : network.pairs[p].line)
      involved[network.rows + part.index].insert(p);
  }
  std::vector<std::set<int>> rivals(network.pairs.size());
  for (const std::set<int>& together : involved) {
    for (const int p : together) rivals[p].insert(together.begin(), together.end());
  }
  for (int p = 0; p < length(network.pairs); ++p) {
    rivals[p].erase(p);
    network.pairs[p].rivals.assign(rivals[p].begin(), rivals[p].end());
  }
}

void reduce_changes(Network& network, const Links& links) {
  std::vector<bool> is_reduced(network.rows);
  for (int p = 0; p < length(network.pairs); ++p) {
    Stoichiometry line;
    for (const auto [state, amount] : network.pairs[p].line) line[state] = amount;
    for (const int row : network.pairs[p].readers) {
      if (row >= network.reactions || is_reduced[row] || network.is_varied(row)) continue;
      const Stoichiometry& own = links.changes[row];
      for (const double times : {-1, 1}) {
        Stoichiometry reduced = shifted(own, line, times);
        if (is_reduced[row] || links.count_read(reduced) >= links.count_read(own)) continue;
        is_reduced[row] = true;
        for (const auto& part : reduced) {
          if (own.count(part.first) == 0) network.changes.push_back({row, part.first, 0});
        }
        for (Change& change : network.changes) {
          if (change.row != row) continue;
          change.pair = p;
          change.reduced = std::exchange(reduced[change.state], 0);
        }
      }
    }
  }
}

}  // namespace

void Network::complete(const std::vector<int>& read_by_noise,
                       const std::vector<int>& never_averaged) {
  const Links links(*this);
  std::set<int> reacting;
  std::set<int> taken;
  std::set<int> varying;
  for (const Change& change : changes) {
    const std::set<int>& readers = links.readers[change.state];
    if (change.row < reactions) reacting.insert(change.state);
    if (change.amount < 0 && std::binary_search(counts.begin(), counts.end(), change.state))
      taken.insert(change.state);
    if (change.output != Change::kNone) varying.insert(change.row);
    if (change.row >= reactions && !readers.empty()) rests = false;
  }
  rests = rests && links.readers[clock()].empty();
  varied.assign(varying.begin(), varying.end());
  std::copy_if(reacting.begin(), reacting.end(), std::back_inserter(read_states),
               [&](int state) { return !links.readers[state].empty() || taken.count(state) > 0; });
  meets_noise = overlap(read_by_noise, reacting) ||
                std::any_of(pattern.begin(), pattern.end(), [&](Entry entry) {
                  return entry.row < reactions && entry.column != clock() &&
                         std::count(counts.begin(), counts.end(), entry.column) == 0;
                });
  find_pairs(*this, links, never_averaged);
  find_rivals(*this);
  reduce_changes(*this, links);
  for (int k = 0; k < length(changes); ++k) {
    for (const int entry : links.entries[changes[k].row]) {
      if (pattern[entry].column == changes[k].state) feedbacks.push_back({entry, k});
    }
  }
}

}  // namespace nestedsmoother
