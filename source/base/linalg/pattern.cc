#include "base/linalg/pattern.h"

namespace ParaDiag::internal
{
  Pattern
  united(const std::vector<SparseMatrix> &matrices)
  {
    Pattern pattern{matrices[0].row_partition(), {0}, {}};
    pattern.columns.reserve(
      std::max(matrices[0].values().size(), matrices[1].values().size()) + 1);
    std::vector<Index> &columns = pattern.columns;
    std::vector<Index> row;
    for (std::size_t i = 0; i < pattern.rows.local_size(); ++i)
    {
      const Index start = pattern.starts.back();
      const auto include = [&](const Index *first, const Index *last)
      {
        // The matrices mostly share their pattern.
        if (std::includes(columns.begin() + start, columns.end(), first, last))
          return;
        const auto middle = columns.insert(columns.end(), first, last);
        std::inplace_merge(columns.begin() + start, middle, columns.end());
        columns.erase(std::unique(columns.begin() + start, columns.end()),
                      columns.end());
      };
      for (const SparseMatrix &matrix : matrices)
      {
        row.resize(matrix.row_length(i));
        for (std::size_t k = 0; k < row.size(); ++k)
          row[k] = matrix.column(matrix.start(i) + k);
        include(row.data(), row.data() + row.size());
      }
      const Index diagonal = pattern.rows.first() + static_cast<Index>(i);
      if (!std::binary_search(columns.begin() + start, columns.end(), diagonal))
      {
        pattern.multipliers.push_back(diagonal);
        include(&diagonal, &diagonal + 1);
      }
      pattern.starts.push_back(static_cast<Index>(pattern.columns.size()));
    }
    return pattern;
  }

  bool
  contains(const Pattern &outer, const Pattern &inner)
  {
    const auto row = [](const Pattern &pattern, const std::size_t i)
    { return pattern.columns.begin() + pattern.starts[i]; };
    bool holds = true;
    for (std::size_t i = 0; i < inner.rows.local_size() && holds; ++i)
      holds = std::includes(row(outer, i), row(outer, i + 1), row(inner, i),
                            row(inner, i + 1));
    return inner.rows.communicator().all(holds);
  }
} // namespace ParaDiag::internal
