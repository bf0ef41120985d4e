#include "space/direct/supernodes.h"

#include <algorithm>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// The elimination tree of the supernodes, in which each subtree is a range
    /// that ends with its root.
    struct Tree
    {
      explicit Tree(const Supernodes &l)
        : children(l.n_supernodes())
        , first(l.n_supernodes())
        , starts(l.value_starts)
      {
        std::iota(first.begin(), first.end(), 0);
        for (std::size_t s = 0; s < l.n_supernodes(); ++s)
        {
          if (l.height(s) == l.width(s))
          {
            roots.push_back(s);
            continue;
          }
          const std::size_t parent =
            std::upper_bound(l.first_columns.begin(), l.first_columns.end(),
                             l.rows_of(s)[l.width(s)]) -
            l.first_columns.begin() - 1;
          children[parent].push_back(s);
          first[parent] = std::min(first[parent], first[s]);
        }
      }

      Range
      subtree(const std::size_t root) const
      {
        return {first[root], root + 1 - first[root]};
      }

      /// The work of a solve in entries of the factor, with a charge for each
      /// supernode.
      double
      work(const Range range) const
      {
        constexpr std::size_t charge = 200;
        return static_cast<double>(starts[range.end()] - starts[range.first] +
                                   charge * range.count);
      }

      std::vector<std::vector<std::size_t>> children;
      std::vector<std::size_t> first, roots;
      const std::vector<std::size_t> &starts;
    };

    void
    sort_ascending(std::vector<Range> &ranges)
    {
      std::sort(ranges.begin(), ranges.end(),
                [](const Range a, const Range b) { return a.first < b.first; });
    }
  } // namespace

  void
  Supernodes::share_out(const unsigned int n_threads)
  {
    groups.clear();
    top = {{0, n_supernodes()}};
    constexpr std::size_t worth_threads = 200000; // entries of the factor
    if (n_threads == 1 || value_starts.back() <= worth_threads)
      return;

    const unsigned int n_groups = std::min(n_threads, 8U);
    const Tree tree(*this);
    std::vector<std::size_t> subtrees = tree.roots;
    std::vector<Range> above;
    double work_above = 0;
    double shortest = tree.work(top[0]);

    // Moves the root of the heaviest subtree to the top, and keeps the best
    // split seen.
    for (unsigned int round = 0; round < 32 * n_groups && !subtrees.empty();
         ++round)
    {
      std::sort(
        subtrees.begin(), subtrees.end(),
        [&](const std::size_t a, const std::size_t b)
        { return tree.work(tree.subtree(a)) > tree.work(tree.subtree(b)); });
      std::vector<std::vector<Range>> shares(n_groups);
      std::vector<double> loads(n_groups);
      for (const std::size_t root : subtrees)
      {
        const std::size_t idlest =
          std::min_element(loads.begin(), loads.end()) - loads.begin();
        shares[idlest].push_back(tree.subtree(root));
        loads[idlest] += tree.work(tree.subtree(root));
      }
      if (const double span =
            work_above + *std::max_element(loads.begin(), loads.end());
          span < shortest)
      {
        shortest = span;
        groups = shares;
        top = above;
      }

      const std::size_t heaviest = subtrees.front();
      subtrees.erase(subtrees.begin());
      subtrees.insert(subtrees.end(), tree.children[heaviest].begin(),
                      tree.children[heaviest].end());
      above.push_back({heaviest, 1});
      work_above += tree.work(above.back());
    }
    sort_ascending(top);
    std::for_each(groups.begin(), groups.end(), sort_ascending);
  }
} // namespace ParaDiag::internal
