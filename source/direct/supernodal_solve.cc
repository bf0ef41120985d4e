#include "direct/supernodal_solve.h"

#include "linalg/simd.h"
#include "parallel/threads.h"

#include <array>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// Columns of a supernode that are swept together.
    constexpr std::size_t panel = 4;

    /// Eliminates the unknowns of supernode @p l from the vectors @p t, which
    /// have its rows.
    PARADIAG_SIMD void
    eliminate(const ConstView l, const View t)
    {
      for (std::size_t first = 0; first < l.n_columns; first += panel)
      {
        const std::size_t end = std::min(first + panel, l.n_columns);
        // A short last panel repeats its last column, with weight zero.
        const auto column = [&](const std::size_t j)
        { return l.column(std::min(first + j, end - 1)); };
        const double *const a = column(0);
        const double *const b = column(1);
        const double *const c = column(2);
        const double *const d = column(3);
        for (std::size_t vector = 0; vector < t.n_columns; ++vector)
        {
          double *const y = t.column(vector);
          std::array<double, panel> x{};
          for (std::size_t j = first; j < end; ++j)
          {
            x[j - first] = y[j] /= l(j, j);
            for (std::size_t i = j + 1; i < end; ++i)
              y[i] -= l(i, j) * y[j];
          }
#pragma omp simd
          for (std::size_t i = end; i < l.n_rows; ++i)
            y[i] -= a[i] * x[0] + b[i] * x[1] + c[i] * x[2] + d[i] * x[3];
        }
      }
    }

    /// Solves for the unknowns of supernode @p l, given the later rows of @p t.
    PARADIAG_SIMD void
    substitute(const ConstView l, const View t)
    {
      for (std::size_t end = l.n_columns; end > 0;)
      {
        const std::size_t first = (end - 1) / panel * panel;
        const auto column = [&](const std::size_t j)
        { return l.column(std::min(first + j, end - 1)); };
        const double *const a = column(0);
        const double *const b = column(1);
        const double *const c = column(2);
        const double *const d = column(3);
        for (std::size_t vector = 0; vector < t.n_columns; ++vector)
        {
          double *const y = t.column(vector);
          double sum_a = 0;
          double sum_b = 0;
          double sum_c = 0;
          double sum_d = 0;
#pragma omp simd reduction(+ : sum_a, sum_b, sum_c, sum_d)
          for (std::size_t i = end; i < l.n_rows; ++i)
          {
            sum_a += a[i] * y[i];
            sum_b += b[i] * y[i];
            sum_c += c[i] * y[i];
            sum_d += d[i] * y[i];
          }
          std::array<double, panel> sums{sum_a, sum_b, sum_c, sum_d};
          for (std::size_t j = end; j-- > first;)
          {
            for (std::size_t i = j + 1; i < end; ++i)
              sums[j - first] += l(i, j) * y[i];
            y[j] = (y[j] - sums[j - first]) / l(j, j);
          }
        }
        end = first;
      }
    }

    /// Supernodes are numbered so that each subtree is a range that ends with
    /// its root.
    struct Tree
    {
      explicit Tree(const Supernodes &l)
        : children(l.n_supernodes)
        , first(l.n_supernodes)
        , starts(l.value_starts)
      {
        std::iota(first.begin(), first.end(), 0);
        for (std::size_t s = 0; s < l.n_supernodes; ++s)
        {
          const int below =
            l.row_starts[s] + l.first_columns[s + 1] - l.first_columns[s];
          if (below == l.row_starts[s + 1])
          {
            roots.push_back(s);
            continue;
          }
          const std::size_t parent =
            std::upper_bound(l.first_columns, l.first_columns + l.n_supernodes,
                             l.rows[below]) -
            l.first_columns - 1;
          children[parent].push_back(s);
          first[parent] = std::min(first[parent], first[s]);
        }
      }

      Range
      subtree(const std::size_t root) const
      {
        return {first[root], root + 1 - first[root]};
      }

      /// In entries of the factor, with a charge for each supernode.
      double
      work(const Range range) const
      {
        return starts[range.end()] - starts[range.first] +
               200. * static_cast<double>(range.count);
      }

      std::vector<std::vector<std::size_t>> children;
      std::vector<std::size_t> first, roots;
      const int *starts;
    };

    void
    sort_ascending(std::vector<Range> &ranges)
    {
      std::sort(ranges.begin(), ranges.end(),
                [](const Range a, const Range b) { return a.first < b.first; });
    }
  } // namespace

  SupernodalSolve::SupernodalSolve(const Supernodes &structure,
                                   const unsigned int n_threads)
    : l(structure)
    , n(l.size())
    , top{{0, l.n_supernodes}}
    , targets(l.rows, l.rows + l.row_starts[l.n_supernodes])
  {
    for (std::size_t s = 0; s < l.n_supernodes; ++s)
      tallest = std::max(tallest, l.height(s));
    constexpr int worth_threads = 200000; // entries of the factor
    if (n_threads > 1 && l.value_starts[l.n_supernodes] > worth_threads)
    {
      split_tree(std::min(n_threads, 8U));
      redirect_top_rows();
    }
  }

  void
  SupernodalSolve::split_tree(const unsigned int n_groups)
  {
    const Tree tree(l);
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

  void
  SupernodalSolve::redirect_top_rows()
  {
    std::vector<int> place(n, -1);
    for (const Range range : top)
      for (int j = l.first_columns[range.first];
           j < l.first_columns[range.end()]; ++j)
      {
        place[j] = static_cast<int>(top_columns.size());
        top_columns.push_back(j);
      }
    for (std::size_t g = 0; g < groups.size(); ++g)
      for (const Range range : groups[g])
        for (int k = l.row_starts[range.first]; k < l.row_starts[range.end()];
             ++k)
          if (place[l.rows[k]] >= 0)
            targets[k] =
              static_cast<int>(n + g * top_columns.size()) + place[l.rows[k]];
  }

  void
  SupernodalSolve::forward(const std::vector<Range> &supernodes,
                           const double *values,
                           const View y) const
  {
    Matrix front(tallest, y.n_columns);
    for (const Range range : supernodes)
      for (std::size_t s = range.first; s < range.end(); ++s)
      {
        const ConstView block = l.block(s, values);
        const int *const rows = &targets[l.row_starts[s]];
        for (std::size_t j = 0; j < y.n_columns; ++j)
          for (std::size_t i = 0; i < block.n_rows; ++i)
            front(i, j) = y(rows[i], j);
        eliminate(block, front);
        for (std::size_t j = 0; j < y.n_columns; ++j)
          for (std::size_t i = 0; i < block.n_rows; ++i)
            y(rows[i], j) = front(i, j);
      }
  }

  void
  SupernodalSolve::backward(const std::vector<Range> &supernodes,
                            const double *values,
                            const View y) const
  {
    Matrix front(tallest, y.n_columns);
    for (auto range = supernodes.rbegin(); range != supernodes.rend(); ++range)
      for (std::size_t s = range->end(); s-- > range->first;)
      {
        const ConstView block = l.block(s, values);
        const int *const rows = l.rows_of(s);
        // The hardware does not foresee a walk backwards through small blocks.
        for (const double *ahead =
               block.data - std::min<std::ptrdiff_t>(block.data - values, 512);
             ahead < block.data; ahead += 8)
          __builtin_prefetch(ahead);
        for (std::size_t j = 0; j < y.n_columns; ++j)
          for (std::size_t i = 0; i < block.n_rows; ++i)
            front(i, j) = y(rows[i], j);
        substitute(block, front);
        for (std::size_t j = 0; j < y.n_columns; ++j)
          std::copy_n(front.column(j), block.n_columns, &y(rows[0], j));
      }
  }

  void
  SupernodalSolve::solve(const double *values, const View x) const
  {
    Matrix y(n + groups.size() * top_columns.size(), x.n_columns);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < n; ++i)
        y(i, j) = x(l.permutation[i], j);

    parallel_for(groups.size(),
                 [&](const std::size_t g) { forward(groups[g], values, y); });
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = n; i < y.n_rows(); ++i)
        y(top_columns[(i - n) % top_columns.size()], j) += y(i, j);
    forward(top, values, y);
    backward(top, values, y);
    parallel_for(groups.size(),
                 [&](const std::size_t g) { backward(groups[g], values, y); });

    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < n; ++i)
        x(l.permutation[i], j) = y(i, j);
  }
} // namespace ParaDiag::internal
