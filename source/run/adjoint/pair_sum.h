#pragma once

#include "base/linalg/matrix.h"
#include "base/parallel/communicator.h"

namespace ParaDiag::internal
{
  /// A sum of products left * right^T of distributed vectors, in about as few
  /// pairs as its accuracy allows. All functions are collective.
  class PairSum
  {
  public:
    /// A sum of outer products left * right^T, with one term for each column.
    struct Pairs
    {
      Matrix left, right;
    };

    /// How accurately a sum of outer products is kept: what is dropped is below
    /// the accuracy times the largest term, once the rows of the left vectors
    /// have been multiplied by the weights, if there are any.
    struct Measure
    {
      double accuracy = 0;
      std::vector<double> weights;
    };

    /// The @p measure is not copied.
    PairSum(Communicator space, const Measure &measure)
      : space(std::move(space))
      , measure(measure)
    {
    }

    /// Adds left * core * right^T.
    void
    add(ConstView left, ConstView core, ConstView right);

    /// The pairs that were left when they were last merged.
    std::size_t
    n_settled() const
    {
      return n_merged;
    }

    /// Gives up the pairs, in blocks.
    std::vector<Pairs>
    release();

  private:
    /// add(), as a block of its own.
    void
    append(ConstView left, ConstView core, ConstView right);

    /// Makes one block of them all.
    void
    merge();

    /// Scales @p core by the lengths of the @p vectors that its rows stand for,
    /// and returns their inverses.
    std::vector<double>
    weigh_rows(ConstView vectors, View core) const;

    Communicator space;
    const Measure &measure;
    double largest = 0;

    /// The left vectors carry the size of a pair.
    std::vector<Pairs> blocks;
    std::size_t n_pairs = 0, n_merged = 0;
  };
} // namespace ParaDiag::internal
