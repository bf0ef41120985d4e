#pragma once

#include "base/linalg/matrix.h"
#include "base/parallel/communicator.h"

namespace ParaDiag::internal
{
  /// Predicts the next of a sequence of vectors from its backward differences.
  class Extrapolation
  {
  public:
    /// Takes the next member, and keeps the differences of orders below @p
    /// count.
    void
    push(ConstView x, std::size_t count);

    /// The number of differences that would have predicted the last member
    /// best.
    std::size_t
    best_count(const Communicator &space) const;

    /// The next member from @p count differences, which is at least one.
    Matrix
    next(std::size_t count) const;

    /// The last member.
    ConstView
    last() const
    {
      return differences.front();
    }

  private:
    std::vector<Matrix> differences;
  };
} // namespace ParaDiag::internal
