#include "problem/states/nested_bases.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Fewer steps than this would not repay a basis of their own.
    constexpr std::size_t shortest = 16;

    /// The bases hold no more vectors than W does, or than this.
    constexpr std::size_t fewest_vectors = 32;

    /// The levels of halving, from the longest part to the shortest.
    constexpr double n_levels = 6;

    /// The costs, in multiplications for each row, of reading or writing a
    /// vector, and of adding the constrained unknowns to one.
    constexpr double traffic = 4;
    constexpr double prolongation = 20;

    double
    basis_cost(const std::size_t source,
               const std::size_t target,
               const bool from_whole)
    {
      return (static_cast<double>(source) + traffic +
              (from_whole ? prolongation : 0)) *
             (static_cast<double>(target) + traffic);
    }

    double
    steps_cost(const std::size_t rank, const std::size_t n_steps)
    {
      return static_cast<double>(rank * n_steps);
    }
  } // namespace

  /// Consecutive steps as low-rank factors, in the basis of the longer part
  /// that holds them, with the cost of each way to form them.
  struct NestedBases::Part
  {
    Part(const ConstView y, const double threshold)
      : factors(truncated_qr(y, threshold))
    {
      if (const std::size_t half = (y.n_columns + 1) / 2;
          y.n_columns > shortest)
      {
        halves.emplace_back(factors.right.columns(0, half), threshold);
        halves.emplace_back(factors.right.columns(half, y.n_columns - half),
                            threshold);
      }
    }

    /// This cost and the next two start from a basis of this @p rank, which may
    /// be W itself, and have @p room for so many more vectors.
    double
    cost_with_basis(const std::size_t rank,
                    const bool from_whole,
                    const std::size_t room) const
    {
      const std::size_t own = factors.rank();
      if (own > room)
        return infinity;
      return basis_cost(rank, own, from_whole) +
             std::min(steps_cost(own, factors.right.n_columns()),
                      cost_of_halves(own, false, room - own));
    }

    double
    cost_of_halves(const std::size_t rank,
                   const bool from_whole,
                   const std::size_t room) const
    {
      return halves.empty() ? infinity :
                              halves[0].cost(rank, from_whole, room) +
                                halves[1].cost(rank, from_whole, room);
    }

    double
    cost(const std::size_t rank,
         const bool from_whole,
         const std::size_t room) const
    {
      return std::min(
        {from_whole ? infinity : steps_cost(rank, factors.right.n_columns()),
         cost_with_basis(rank, from_whole, room),
         cost_of_halves(rank, from_whole, room)});
    }

    LowRank factors;
    std::vector<Part> halves;
  };

  NestedBases::NestedBases(Matrix y,
                           std::vector<double> lengths,
                           const double loss,
                           const double scale)
    : most_vectors(std::max(y.n_rows(), fewest_vectors))
  {
    scale_rows(lengths, y);
    const double size =
      std::max(max_norm(y), std::numeric_limits<double>::min());
    assign(1 / size, y, y);
    // What the levels lose is orthogonal.
    const Part whole(y, std::max(4 * epsilon, loss / std::sqrt(n_levels) *
                                                std::min(1., scale / size)));

    Matrix directions = whole.factors.left.clone();
    for (double &length : lengths)
      length = length > 0 ? size / length : 0;
    scale_rows(lengths, directions);
    plan(whole, std::nullopt, directions);
  }

  NestedBases::NestedBases(const Matrix &y)
    : most_vectors(y.n_rows())
  {
    // Whichever are fewer gain the constrained unknowns: the steps, or W.
    const Matrix same = identity(std::min(y.n_rows(), y.n_columns()));
    const bool are_steps_fewer = y.n_columns() < y.n_rows();
    products.push_back({std::nullopt, 0, (are_steps_fewer ? y : same).clone()});
    products.push_back({0, std::nullopt, (are_steps_fewer ? same : y).clone()});
  }

  void
  NestedBases::plan(const Part &part,
                    const std::optional<std::size_t> source,
                    const ConstView directions)
  {
    const std::size_t rank = directions.n_rows;
    const std::size_t target = source ? *source + rank : 0;
    const std::size_t room = most_vectors - target;
    const double best = part.cost(rank, !source, room);
    if (source && steps_cost(rank, part.factors.right.n_columns()) <= best)
      products.push_back(
        {source, std::nullopt, product(directions, part.factors.right)});
    else if (part.cost_of_halves(rank, !source, room) <= best)
      for (const Part &half : part.halves)
        plan(half, source, product(directions, half.factors.left));
    else
    {
      products.push_back({source, target, Matrix(directions)});
      plan(part, target, identity(directions.n_columns));
    }
  }

  std::size_t
  NestedBases::n_vectors() const
  {
    std::size_t most = 0;
    for (const auto &[source, target, coordinates] : products)
      most = std::max(most, target ? *target + coordinates.n_columns() : 0);
    return most;
  }

  void
  NestedBases::visit(const View storage,
                     const Expand &expand,
                     const Take &take) const
  {
    for (const auto &[source, target, coordinates] : products)
      if (!source)
        expand(coordinates, storage.columns(*target, coordinates.n_columns()));
      else if (const ConstView basis =
                 storage.columns(*source, coordinates.n_rows());
               target)
        multiply(basis, coordinates,
                 storage.columns(*target, coordinates.n_columns()));
      else
        take(basis, coordinates);
  }
} // namespace ParaDiag::internal
