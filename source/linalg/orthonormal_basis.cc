#include "linalg/orthonormal_basis.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"
#include "linalg/threads.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Combinations that make the directions of @p gram with eigenvalues above
    /// @p floor orthonormal.
    Matrix
    normalizing_combinations(const Eigensystem<double> &gram,
                             const double floor,
                             const std::size_t most)
    {
      std::size_t count = 0;
      while (count < std::min(most, gram.values.size()) &&
             gram.values[count] > floor)
        ++count;
      Matrix combinations(gram.values.size(), count);
      for (std::size_t j = 0; j < count; ++j)
        assign(1 / std::sqrt(gram.values[j]), gram.vectors.columns(j, 1),
               combinations.columns(j, 1));
      return combinations;
    }

    /// Replaces the first columns of @p x by x * combinations.
    void
    combine_in_place(const View x, const ConstView combinations)
    {
      for_pieces(x.n_rows, 1024,
                 [&](const std::size_t first, const std::size_t count)
                 {
                   const View rows = x.rows(first, count);
                   copy(product(rows, combinations),
                        rows.columns(0, combinations.n_columns));
                 });
    }
  } // namespace

  OrthonormalBasis::OrthonormalBasis(const Communicator &communicator,
                                     const std::size_t local_size,
                                     const std::size_t capacity,
                                     LinearMap inner_product)
    : communicator(communicator)
    , metric(std::move(inner_product))
    , orthogonalizer(communicator, local_size, metric)
    , storage(local_size,
              std::min<std::size_t>(capacity,
                                    communicator.offsets(local_size).back()))
  {
  }

  View
  OrthonormalBasis::weighted(const View x, Matrix &scratch) const
  {
    if (!metric)
      return x;
    if (scratch.n_columns() < x.n_columns)
      scratch = Matrix(x.n_rows, x.n_columns);
    metric(x, scratch.columns(0, x.n_columns));
    return scratch.columns(0, x.n_columns);
  }

  Matrix
  OrthonormalBasis::inner(const ConstView x, const ConstView y) const
  {
    Matrix result = inner_product(x, y);
    communicator.sum(result);
    return result;
  }

  std::size_t
  OrthonormalBasis::append_dominant(const View x,
                                    const ConstView gram,
                                    const std::vector<double> &scales)
  {
    Matrix scaled(gram);
    for (std::size_t j = 0; j < x.n_columns; ++j)
      for (std::size_t i = 0; i < x.n_columns; ++i)
        scaled(i, j) = scales[i] * scaled(i, j) * scales[j];

    // A Gram matrix resolves only half the digits; the rest wait for the next
    // round.
    const Eigensystem<double> spectrum = symmetric_eigensystem(scaled);
    Matrix combinations = normalizing_combinations(
      spectrum, std::max(0.99, 1e-12 * spectrum.values[0]),
      capacity() - size());
    scale_rows(scales, combinations);
    const View candidates = storage.columns(size(), combinations.n_columns());
    multiply(x, combinations, candidates);

    // What survives a second pass is orthogonal to working accuracy.
    Matrix scratch;
    const View weighted_candidates = weighted(candidates, scratch);
    orthogonalizer.project(storage.columns(0, size()), candidates,
                           weighted_candidates);
    combinations = normalizing_combinations(
      symmetric_eigensystem(inner(candidates, weighted_candidates)), 0.25,
      candidates.n_columns);
    combine_in_place(candidates, combinations);
    n_vectors += combinations.n_columns();
    return combinations.n_columns();
  }

  Matrix
  OrthonormalBasis::absorb(const View x,
                           const double relative,
                           const double absolute)
  {
    Matrix scratch;
    Matrix coordinates(0, x.n_columns);
    std::vector<double> scales;
    View weighted_x = weighted(x, scratch);

    for (std::size_t done = 0;;)
    {
      const ConstView fresh = storage.columns(done, size() - done);
      const Matrix part = inner(fresh, weighted_x);
      if (fresh.n_columns > 0)
      {
        multiply(fresh, part, x, -1, 1);
        weighted_x = weighted(x, scratch);
      }
      coordinates = padded(coordinates, size(), x.n_columns);
      copy(part, coordinates.rows(done, fresh.n_columns));
      done = size();

      Matrix missing(x.n_columns, 1);
      for (std::size_t j = 0; j < x.n_columns; ++j)
        missing(j, 0) = dot(x.column(j), weighted_x.column(j), x.n_rows);
      communicator.sum(missing);

      // Column j times scales[j] may be missed by 1.
      bool complete = true;
      for (std::size_t j = 0; j < x.n_columns; ++j)
      {
        if (scales.size() == j)
        {
          const double norm = std::sqrt(std::abs(missing(j, 0)) +
                                        squared_norm(part.columns(j, 1)));
          const double threshold = std::max(relative * norm, absolute);
          scales.push_back(threshold > 0 ? 1 / threshold : 0);
        }
        complete = complete && scales[j] * missing(j, 0) * scales[j] <= 1;
      }
      if (complete || append_dominant(x, inner(x, weighted_x), scales) == 0)
        return coordinates;
    }
  }

  void
  OrthonormalBasis::rotate_last(const ConstView rotation)
  {
    combine_in_place(storage.columns(size() - rotation.n_rows, rotation.n_rows),
                     rotation);
  }
} // namespace ParaDiag::internal
