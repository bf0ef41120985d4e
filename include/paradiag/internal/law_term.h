#ifndef PARADIAG_INTERNAL_LAW_TERM_H
#define PARADIAG_INTERNAL_LAW_TERM_H

// Not part of the interface: a law at quadrature points as plain data. The
// compiled library interpolates and integrates, and the law itself is compiled
// into the user's program.

#include <paradiag/internal/system.h>

namespace ParaDiag::internal
{
  /// What a law takes and gives at a point.
  struct LawForm
  {
    /// Each component has its value and then, if that is read, its gradient.
    constexpr std::size_t
    n_arguments() const
    {
      return n_components * (reads_gradient ? 1 + dim : 1);
    }

    constexpr std::size_t
    n_results() const
    {
      return n_components * (is_flux ? dim : 1);
    }

    /// The value of a shape function and, if that is needed, its derivatives.
    constexpr std::size_t
    n_shape_parts() const
    {
      return reads_gradient || is_flux ? 1 + dim : 1;
    }

    /// The dimension of the space, which may exceed that of the cells.
    std::size_t dim = 0;
    std::size_t n_components = 0;
    bool reads_gradient = false;

    /// Whether the result multiplies the gradient of the test function.
    bool is_flux = false;
  };

  /// The quadrature points of one cell or face, as FEValues has them.
  struct CellQuadrature
  {
    /// The unknowns, sorted by their components.
    std::vector<Index> unknowns;
    std::vector<unsigned int> components;

    /// By point, unknown and LawForm::n_shape_parts(). The derivatives are by
    /// the coordinates of the reference cell, so that most cells agree on them.
    std::vector<double> shapes;

    /// For each point the matrix, by rows, that makes a gradient of those.
    std::vector<double> transforms;

    /// JxW, and the coordinates of each point and, on a face, of its normal.
    std::vector<double> weights, points, normals;
    unsigned int material_id = 0, boundary_id = 0;
  };

  /// Many quadrature points at one time, in packs of #width. Each array holds
  /// pack after pack, and in a pack one quantity after the other.
  struct PointBatch
  {
    static constexpr std::size_t width = 8;

    std::size_t n_packs;
    double time;
    const double *points, *normals;
    const unsigned int *material_ids, *boundary_ids;
  };

  struct LawTables;

  /// Builds the tables from the cells that @p walk hands to its argument.
  std::shared_ptr<const LawTables>
  tabulate(const LawForm &form,
           const std::function<
             void(const std::function<void(const CellQuadrature &)> &)> &walk);

  /// A law of the user's, with the tables of its mesh.
  class LawTerm : public MeshTerm
  {
  public:
    /// Writes the @p results for the @p arguments, both laid out like the
    /// arrays of the @p batch. Several threads may call it at once.
    virtual void
    apply(const PointBatch &batch,
          const double *arguments,
          double *results) const = 0;

    std::shared_ptr<const LawTables> tables;
  };
} // namespace ParaDiag::internal

#endif
