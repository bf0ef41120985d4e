#include "time/window/extrapolation.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"

namespace ParaDiag::internal
{
  void
  Extrapolation::push(const ConstView x, const std::size_t count)
  {
    differences.resize(std::min(differences.size(), count - 1));
    differences.insert(differences.begin(), Matrix(x));
    for_pieces(
      x.n_rows * x.n_columns, 8192,
      [&](const std::size_t first, const std::size_t length)
      {
        for (std::size_t order = 1; order < differences.size(); ++order)
        {
          const double *const lower = differences[order - 1].column(0) + first;
          double *const own = differences[order].column(0) + first;
          for (std::size_t i = 0; i < length; ++i)
            own[i] = lower[i] - own[i];
        }
      });
  }

  std::size_t
  Extrapolation::best_count(const Communicator &space) const
  {
    Matrix sizes(differences.size(), 1);
    for (std::size_t order = 1; order < differences.size(); ++order)
      sizes(order, 0) = squared_norm(differences[order]);
    space.sum(sizes);
    std::size_t best = 1;
    for (std::size_t order = 2; order < differences.size(); ++order)
      best = sizes(order, 0) < sizes(best, 0) ? order : best;
    // While they fall, one more than has been tried.
    return best + 1 == differences.size() ? best + 1 : best;
  }

  Matrix
  Extrapolation::next(const std::size_t count) const
  {
    Matrix sum = differences[0].clone();
    for (std::size_t order = 1; order < std::min(count, differences.size());
         ++order)
      add(1, differences[order], sum);
    return sum;
  }
} // namespace ParaDiag::internal
