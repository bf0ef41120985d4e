#pragma once

#include "krylov/orthonormal_basis.h"
#include "krylov/shift_invert.h"
#include "window/window.h"

namespace ParaDiag::internal
{
  /**
   * A basis W, orthonormal for a definite M, with what the matrices of a window
   * make of it: their projections, and sketches of their images, from which the
   * residual of a projected problem follows without the size of the mesh.
   */
  class GalerkinSpace
  {
  public:
    /// For M, A and the matrices of the @p variation, if there is one, in this
    /// order.
    GalerkinSpace(const ShiftInvert &op,
                  std::size_t capacity,
                  const Variation *variation);

    std::size_t
    dimension() const
    {
      return basis.size();
    }

    /// Whether vectors may have been left out for want of room.
    bool
    is_full() const
    {
      return capped && basis.size() == basis.capacity();
    }

    ConstView
    vectors() const
    {
      return basis.vectors();
    }

    /// Adds what is new in @p x, and returns the number of vectors added.
    std::size_t
    extend(Matrix x);

    /// Keeps only W * @p directions, whose columns are orthonormal.
    void
    restrict_to(ConstView directions);

    /// W^T x
    Matrix
    project(ConstView x) const;

    /// S x, for a random S with few rows that nearly keeps the lengths of
    /// weighted residuals.
    Matrix
    sketch(ConstView x) const;

    /// W without a copy, until restrict_to().
    Matrix
    lend()
    {
      return basis.lend();
    }

    /// y -= the sum of each matrix times W times its @p coordinates.
    void
    subtract_images(const std::vector<Matrix> &coordinates, View y) const;

    /// Gives up W.
    Matrix
    release()
    {
      return basis.release(basis.size());
    }

    struct Term
    {
      LinearMap apply;

      /// W^T matrix W, and S matrix W.
      Matrix projection{}, sketch{};

      /// If the matrix has entries in few rows, as one on a boundary has:
      /// those, and these rows of its product with W. They spare it all sweeps
      /// over W.
      std::optional<std::vector<std::size_t>> few_rows{};
      Matrix compact{};
    };

    std::vector<Term> terms;

    /// Whether all matrices are.
    const bool symmetric;

  private:
    const Communicator &space;
    OrthonormalBasis basis;
    const bool capped;

    /// The entry of S in each column, and the row of S in which the first is.
    std::vector<double> signed_weights;
    std::size_t first_bucket = 0;

    /// Without symmetry, each matrix but M times W.
    std::vector<Matrix> images;
  };
} // namespace ParaDiag::internal
