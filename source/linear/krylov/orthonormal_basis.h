#pragma once

#include "base/linalg/belos.h"

namespace ParaDiag::internal
{
  /// A growing orthonormal basis of distributed vectors, which takes in only
  /// what is new.
  class OrthonormalBasis
  {
  public:
    /// Orthonormal in x^T metric y, or Euclidean if @p metric is empty.
    OrthonormalBasis(const Communicator &communicator,
                     std::size_t local_size,
                     std::size_t capacity,
                     LinearMap metric = {});

    std::size_t
    size() const
    {
      return n_vectors;
    }
    std::size_t
    capacity() const
    {
      return storage.n_columns();
    }
    ConstView
    vectors() const
    {
      return storage.columns(0, n_vectors);
    }

    /**
     * Extends the basis, as far as its capacity goes, until no column of the
     * contiguous block @p x is further from it than @p absolute or than
     * @p relative times its own norm. Returns the coordinates of the columns,
     * and leaves in @p x what they miss.
     *
     * If x lies mostly in the @p n_recent last vectors, as in a Lanczos
     * process, one sweep over the basis does the work of two.
     */
    Matrix
    absorb(View x,
           double relative,
           double absolute = 0,
           std::size_t n_recent = 0);

    /// Appends @p x, which is orthonormal with the basis already and fits.
    void
    adopt(ConstView x);

    /// Replaces the last vectors V by V * rotation, which may be fewer.
    void
    rotate_last(ConstView rotation);

    /// The first @p count vectors without a copy. They outlive the basis, but
    /// not rotate_last().
    Matrix
    lend(const std::size_t count)
    {
      return storage.alias(count);
    }

  private:
    /// metric * x in @p scratch, or @p x itself.
    View
    weighted(View x, Matrix &scratch) const;

    /// Takes in the next @p count columns of the storage, and returns that.
    std::size_t
    append(std::size_t count);

    /// Appends the directions that dominate x * diag(scales), and returns their
    /// number.
    std::size_t
    append_dominant(ConstView x,
                    ConstView weighted_x,
                    const std::vector<double> &scales,
                    double safe_size);

    const Communicator communicator;
    const LinearMap metric;
    const Orthogonalizer orthogonalizer;
    Matrix storage;

    /// A random combination of the vectors. One product with it shows how much
    /// of them is left in another.
    Matrix random_combination;
    std::size_t n_vectors = 0;
  };
} // namespace ParaDiag::internal
