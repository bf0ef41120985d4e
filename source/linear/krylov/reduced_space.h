#pragma once

#include "linear/krylov/orthonormal_basis.h"
#include "linear/krylov/shift_invert.h"
#include "time/window/sketch.h"

namespace ParaDiag::internal
{
  /// A large matrix B with its Galerkin projection W^T B W onto a basis W.
  struct ProjectedMatrix
  {
    LinearMap apply;
    bool is_symmetric = false;

    /// W^T B W and S B W, from which the residual of a projected problem
    /// follows without the size of the mesh.
    Matrix projection{}, sketch{};

    /// B W, if B is not symmetric.
    Matrix image{};

    /// D K^-1 B W, as far as ReducedSpace::sketch_defects() has got.
    Matrix defects{};
  };

  /**
   * An orthonormal basis W in which windows are solved, and the *pending*
   * vectors N, which it has taken in but does not use yet. Whoever grows it
   * decides what to take in and what to activate; the space keeps its
   * coordinates and projections current. It refers to nothing of a run.
   */
  class ReducedSpace
  {
  public:
    /// Orthonormal in x^T metric y, or Euclidean if @p metric is empty.
    ReducedSpace(const Communicator &communicator,
                 std::size_t local_size,
                 std::size_t capacity,
                 LinearMap metric);

    std::size_t
    dimension() const
    {
      return n_active;
    }
    std::size_t
    n_pending() const
    {
      return all.size() - n_active;
    }

    /// Whether vectors may have been left out for want of room.
    bool
    is_full() const
    {
      return is_capped && all.size() == all.capacity();
    }

    /// [W N]
    ConstView
    vectors() const
    {
      return all.vectors();
    }

    /// W
    ConstView
    basis() const
    {
      return vectors().columns(0, n_active);
    }

    /// N
    ConstView
    pending_vectors() const
    {
      return vectors().columns(n_active, n_pending());
    }

    /// W without a copy. It outlives the space, but not restrict_to().
    Matrix
    shared_basis()
    {
      return all.lend(n_active);
    }

    /// The rows of the coordinates @p x that belong to W, or to N.
    ConstView
    active(const ConstView x) const
    {
      return x.rows(0, n_active);
    }
    ConstView
    pending(const ConstView x) const
    {
      return x.rows(n_active, n_pending());
    }

    /// Takes @p x in, but for a @p negligible fraction, and returns its
    /// coordinates in [W N]. @p n_recent is that of OrthonormalBasis::absorb().
    Matrix
    absorb(Matrix x, double negligible, std::size_t n_recent = 0);

    /// The same for columns of any magnitude.
    Matrix
    absorb_scaled(Matrix x, double negligible);

    /// Moves N * @p directions, whose columns are orthonormal, to W.
    void
    activate(ConstView directions);

    /// Makes the orthonormal @p x the basis of an empty space.
    void
    adopt(ConstView x);

    /// Keeps only W * @p directions, whose columns are orthonormal. Nothing may
    /// be pending or tracked.
    void
    restrict_to(ConstView directions);

    /// Whether all projected matrices are symmetric.
    bool
    is_symmetric() const
    {
      return std::all_of(matrices.begin(), matrices.end(),
                         [](const ProjectedMatrix &matrix)
                         { return matrix.is_symmetric; });
    }

    /// Has an empty space project the @p given matrices, of which the first is
    /// its metric. The @p weights are those of the rows of a residual.
    void
    project(std::vector<ProjectedMatrix> given, std::vector<double> weights);

    /// V^T x, where V is W from its column @p first on.
    Matrix
    inner(ConstView x, std::size_t first = 0) const;

    /// y -= the sum of each matrix times W times its @p coordinates.
    void
    subtract_images(const std::vector<Matrix> &coordinates, View y) const;

    /// Brings ProjectedMatrix::defects up to date for the K of @p op, and
    /// returns their D. It has so many rows that it shows the largest entry of
    /// a defect too.
    const RowSketch &
    sketch_defects(const ShiftInvert &op);
    static constexpr std::size_t n_defect_rows = 2039;

    /// Coordinates in [W N], which stay right as the space grows.
    Matrix tracked;

    /// The matrices of project(), and their S.
    std::vector<ProjectedMatrix> matrices;
    std::optional<RowSketch> sketch;

  private:
    /// Extends @p matrix by the last @p count vectors of W.
    void
    extend(ProjectedMatrix &matrix, std::size_t count, View scratch) const;

    const Communicator communicator;
    OrthonormalBasis all;
    const bool is_capped;
    std::size_t n_active = 0;

    /// D, and the sigma of the K in the defects.
    std::optional<RowSketch> defect_sketch;
    double defect_sigma = 0;
  };
} // namespace ParaDiag::internal
