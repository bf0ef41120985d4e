#include "space/scaling/fields.h"

#include "base/linalg/dense.h"

#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// A field may be this much smaller than the largest, since the sizes are
    /// rough.
    constexpr double harmless_ratio = 16;

    /// Unknowns that stand nearly alone are the tails of a field, and not
    /// fields.
    constexpr std::size_t most_fields = 64;

    /// Its square must not overflow.
    constexpr double largest_factor = 1e30;
  } // namespace

  void
  Fields::find_parts()
  {
    const Partition &rows = matrices.front().row_partition();
    first_rows.resize(rows.local_size());
    std::iota(first_rows.begin(), first_rows.end(), 0);
    const auto first_of = [&](std::size_t i)
    {
      while (first_rows[i] != i)
        i = first_rows[i] = first_rows[first_rows[i]];
      return i;
    };
    for (const SparseMatrix &matrix : matrices)
      for (std::size_t i = 0; i < first_rows.size(); ++i)
        for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
          if (const Index j = matrix.column(k); rows.owns(j))
          {
            const std::size_t a = first_of(i);
            const std::size_t b = first_of(j - rows.first());
            first_rows[std::max(a, b)] = std::min(a, b);
          }
    n_rows.assign(first_rows.size(), 0);
    for (std::size_t i = 0; i < first_rows.size(); ++i)
      ++n_rows[first_rows[i] = first_of(i)];
  }

  Matrix
  Fields::largest_in_field(const ConstView sizes) const
  {
    const Communicator &ranks = matrices.front().row_partition().communicator();
    Matrix largest(sizes.n_rows, 1);
    bool has_risen = true;
    const auto raise = [&](const std::size_t i, const double size)
    {
      if (double &known = largest(first_rows[i], 0); size > known)
      {
        known = size;
        has_risen = true;
      }
    };
    for (std::size_t j = 0; j < sizes.n_columns; ++j)
      for (std::size_t i = 0; i < sizes.n_rows; ++i)
        raise(i, std::abs(sizes(i, j)));

    // Each round passes the sizes on to the neighbouring ranks.
    while (ranks.max(std::exchange(has_risen, false) ? 1. : 0.) > 0)
    {
      for (std::size_t i = 0; i < sizes.n_rows; ++i)
        largest(i, 0) = largest(first_rows[i], 0);
      if (ranks.size() == 1)
        break;
      for (const SparseMatrix &matrix : matrices)
      {
        const std::vector<double> seen = matrix.at_columns(largest);
        for (std::size_t i = 0; i < sizes.n_rows; ++i)
          for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
            raise(i, seen[k]);
      }
    }
    return largest;
  }

  Units
  Fields::magnification(const ConstView sizes)
  {
    const Communicator &ranks = matrices.front().row_partition().communicator();
    if (first_rows.empty())
      find_parts();
    const Matrix largest = largest_in_field(sizes);
    const double aim = ranks.max(max_norm(largest)) / harmless_ratio;
    std::vector<double> factors(sizes.n_rows, 1.);
    double highest = 1;
    for (std::size_t i = 0; i < sizes.n_rows; ++i)
      if (const double size = largest(i, 0);
          size > 0 && size < aim &&
          most_fields * n_rows[first_rows[i]] >= sizes.n_rows)
        highest =
          std::max(highest, factors[i] = std::min(aim / size, largest_factor));
    return ranks.max(highest) < harmless_ratio ?
             Units() :
             Units{Units::Source::fields, std::move(factors)};
  }
} // namespace ParaDiag::internal
