#pragma once

#include "problem/load/extra_terms.h"
#include "problem/second_order/damping.h"
#include "space/pencils/sparse_pencil.h"

namespace ParaDiag::internal
{
  class Linearization;

  /// What the Linearizations of a run leave to each other, whatever their step
  /// size.
  struct JacobianAccount
  {
    /// SolverCache::move_on() for the solvers of plain steps.
    void
    move_on(std::size_t step, std::size_t until);

    /// Leaves @p linearization, which may be null, to plain steps of other
    /// sizes.
    void
    bequeath(std::shared_ptr<Linearization> linearization);

    /// The last family that was made, whose analysis the next may share.
    std::shared_ptr<const MatrixFamily> relative;

    /// Whether the Jacobian has proved worse than none.
    bool is_ignored = false;

    /// The steps up to which the present size recurs, and the factorisations
    /// that may be kept for that.
    std::size_t needed_until = 0, capacity = 0;

    /// The last Linearization of plain steps, with its factorisations.
    std::shared_ptr<Linearization> inherited{};
  };

  /// What the solvers of a run with ExtraTerms share, for steps of one size.
  struct NonlinearRun
  {
    /// The pencil without J, doubled if there is a damping matrix.
    Workspace &workspace;
    const WindowOperator &lhs;

    const ExtraTerms &extra;
    const SchemeRules &rules;
    const Settings &settings;
    JacobianAccount &jacobians;
  };

  /// The pencil that the methods see when A has gained a derivative J of the
  /// ExtraTerms, or none.
  class Linearization : boost::noncopyable
  {
  public:
    /// The pencil gains @p share times the derivative, which is @p given for
    /// these @p coefficients.
    Linearization(NonlinearRun &run,
                  std::optional<SparseMatrix> given,
                  Matrix coefficients,
                  const Grid &grid,
                  double share = 1);

    /// Takes J in the middle of a window, at the changes @p x and the mean
    /// coefficients.
    Linearization(NonlinearRun &run, const WindowTerms &terms, ConstView x);

    /// Whether the mean coefficients of this window are about those that J was
    /// taken at.
    bool
    suits(const WindowTerms &terms) const;

    /// Whether J has far more of a varying matrix than these @p coefficients
    /// give. Collective in space.
    bool
    is_too_stiff_for(ConstView coefficients) const;

    /// y += factor * J x, in the rows on which the ExtraTerms act.
    void
    add_product(double factor, ConstView x, View y) const;

    const std::optional<SparseMatrix> derivative;

  private:
    Workspace &
    make_workspace(const NonlinearRun &run, const Grid &grid, double share);

    const ExtraTerms &extra;
    const double sigma;

    /// The coefficients that J was taken at, and the most that each multiplies
    /// a row by, once that is needed.
    const Matrix means;
    mutable std::optional<Matrix> own_levels;

    std::optional<SparsePencil> pencil;
    std::optional<Workspace> own;
    std::optional<DampedWorkspace> damped;

  public:
    Workspace &workspace;

    /// It lasts only as long as the steps have the size that J was taken for.
    const WindowOperator lhs;
  };

  /// The Linearization that suits the matrix of a step, at the changes @p x in
  /// a @p column. Null if there is no derivative. The time ranks of @p grid
  /// must agree.
  std::shared_ptr<Linearization>
  linearize_step(NonlinearRun &run,
                 const WindowTerms &terms,
                 std::size_t column,
                 ConstView x,
                 const Grid &grid);

  /// The solvers of @p owner, which they keep alive; null if that is.
  inline std::shared_ptr<SolverCache>
  solvers_of(const std::shared_ptr<Linearization> &owner)
  {
    return {owner, owner ? &owner->workspace.solvers : nullptr};
  }

  /// The first steps of a window for which one set of coefficients can stand.
  /// They end where a matrix that matters is switched, or has changed by many
  /// orders.
  std::size_t
  n_even_steps(const NonlinearRun &run, const WindowTerms &terms);
} // namespace ParaDiag::internal
