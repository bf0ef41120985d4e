#include "space/scaling/equilibration.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Pivoting thresholds are about a hundredth, so a smaller spread is
    /// harmless.
    constexpr double harmless_spread = 1e4;

    /// Each sweep takes the square root of a disparity, and 1e300 needs ten.
    constexpr unsigned int n_sweeps = 24;

    double
    power_of_two(const double x)
    {
      return std::ldexp(1., std::ilogb(x));
    }
  } // namespace

  bool
  is_badly_scaled(const Pattern &pattern, const Values<double> &magnitudes)
  {
    double smallest = infinity;
    for (std::size_t i = 0; i < pattern.rows.local_size(); ++i)
      smallest = std::min(smallest, magnitudes[pattern.diagonal(i)]);
    const Communicator &space = pattern.rows.communicator();
    const double largest = space.max(max_norm(as_column(magnitudes)));
    return largest > harmless_spread * space.min(smallest);
  }

  // Ruiz's simultaneous scaling in the 1-norm, which keeps symmetry.
  Equilibration::Equilibration(const Pattern &pattern,
                               const Values<double> &magnitudes)
    : rows(pattern.rows.local_size(), 1.)
    , columns(rows)
  {
    const std::size_t n = rows.size();
    const SparseMatrix matrix = as_matrix(pattern, magnitudes);
    const SparseMatrix mirror = matrix.transposed();
    Matrix sums(n, 2);
    for (unsigned int sweep = 0; sweep < n_sweeps; ++sweep)
    {
      matrix.apply(as_column(columns.data(), n), sums.columns(0, 1));
      mirror.apply(as_column(rows.data(), n), sums.columns(1, 1));
      for (std::size_t i = 0; i < n; ++i)
      {
        rows[i] = sums(i, 0) > 0 ? std::sqrt(rows[i] / sums(i, 0)) : 1;
        columns[i] = sums(i, 1) > 0 ? std::sqrt(columns[i] / sums(i, 1)) : 1;
      }
    }
    std::transform(rows.begin(), rows.end(), rows.begin(), power_of_two);
    std::transform(columns.begin(), columns.end(), columns.begin(),
                   power_of_two);
    if (pattern.symmetric)
      columns = rows;
    const Communicator &space = pattern.rows.communicator();
    const double highest = space.max(max_norm(as_column(columns.data(), n)));
    const double lowest = space.min(
      n > 0 ? *std::min_element(columns.begin(), columns.end()) : infinity);
    has_mixed_units = !pattern.symmetric && highest > harmless_spread * lowest;

    entries = as_matrix(pattern, Values<double>(magnitudes.size(), 1.))
                .at_columns(as_column(columns.data(), n));
    for (std::size_t i = 0; i < n; ++i)
      for (Index k = pattern.starts[i]; k < pattern.starts[i + 1]; ++k)
        entries[k] *= rows[i];
  }
} // namespace ParaDiag::internal
