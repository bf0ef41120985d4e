#pragma once

#include "linalg/matrix.h"
#include "parallel/communicator.h"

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

    void
    clear()
    {
      earlier.clear();
    }

    /// Multiplies what it remembers by @p weights, from the right.
    void
    transform(ConstView weights);

  private:
    struct Point
    {
      Matrix f, next;
    };

    const Communicator space;
    const std::size_t depth;
    std::deque<Point> earlier;
  };
} // namespace ParaDiag::internal
