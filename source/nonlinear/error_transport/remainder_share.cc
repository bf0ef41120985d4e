#include "nonlinear/error_transport/remainder_share.h"

#include "base/linalg/dense.h"
#include "time/window/window.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The logarithm of the growth from which an entry counts in full, and the
    /// most that is remembered.
    constexpr double sustained_growth = 2.5;
    constexpr double most_growth = 2 * sustained_growth;

    /// What the root mean square is multiplied by, since most of it cancels
    /// from step to step.
    constexpr double mean_weight = 0.25;
  } // namespace

  RemainderShare::RemainderShare(const Pencil &pencil,
                                 const Communicator &space,
                                 const bool is_strict)
    : space(space)
    , is_strict(is_strict)
    , masses(pencil.local_size(), 1)
    , sizes(masses.n_rows(), 1)
    , growth(masses.n_rows(), 1)
  {
    pencil.apply_mass(random_vectors(space, masses.n_rows(), 1, 20), masses);
  }

  void
  RemainderShare::observe(const ConstView x,
                          const ConstView y,
                          const ConstView envelope,
                          const std::size_t n_steps)
  {
    for (std::size_t i = 0; i < x.n_rows && !is_strict; ++i)
    {
      const double size = std::max(std::abs(y(i, 0)), envelope(i, 0));
      const double before = std::exchange(sizes(i, 0), size);
      if (!(before > 0 && size > 0))
        continue;
      const double owed =
        static_cast<double>(n_steps) * (x(i, 0) / size) * (y(i, 0) / size);
      growth(i, 0) =
        std::clamp(growth(i, 0) + std::min(owed, std::log(size / before)), 0.,
                   most_growth);
    }
  }

  double
  RemainderShare::operator()(const ConstView x,
                             const ConstView y,
                             const ConstView envelope) const
  {
    double largest = 0;
    double squares = 0;
    double count = 0;
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_rows; ++i)
      {
        const double size = std::max(std::abs(y(i, j)), envelope(i, 0));
        if (!is_strict && (size == 0 || masses(i, 0) == 0))
          continue;
        const double share = relative(std::abs(x(i, j)), size);
        if (is_strict || growth(i, 0) >= sustained_growth)
          largest = std::max(largest, share);
        squares += share * share;
        ++count;
      }
    return std::max(
      space.max(largest),
      mean_weight * std::sqrt(relative(space.sum(squares), space.sum(count))));
  }
} // namespace ParaDiag::internal
