#pragma once

#include "base/linalg/matrix.h"
#include "base/parallel/communicator.h"

#include <deque>

namespace ParaDiag::internal
{
  /// Anderson's acceleration of the iteration x += f(x), which for a linear f
  /// is GMRES.
  class Anderson
  {
  public:
    Anderson(Communicator space, const std::size_t depth)
      : space(std::move(space))
      , depth(depth)
    {
    }

    /// Overwrites the contiguous @p x with the next iterate.
    void
    step(View x, Matrix f);

    /// For a caller that keeps the images x + f(x) itself: the weights of the
    /// last few in the next iterate, the newest last.
    Matrix
    weights(Matrix f);

    void
    clear()
    {
      residuals.clear();
      images.clear();
    }

    /// Multiplies the f that weights() has seen by @p transfer, from the right.
    void
    transform(ConstView transfer);

  private:
    const Communicator space;
    const std::size_t depth;
    std::deque<Matrix> residuals, images;
  };
} // namespace ParaDiag::internal
