#pragma once

#include "nonlinear/jacobian/step_term.h"
#include "problem/load/extra_terms.h"
#include "problem/second_order/damping.h"
#include "space/pencils/sparse_pencil.h"

namespace ParaDiag::internal
{
  /// What a nonlinear run keeps of its Jacobians when the step size changes.
  struct JacobianCache
  {
    /// SolverCache::move_on() for the solvers of plain steps.
    void
    move_on(std::size_t step, std::size_t until);

    /// Leaves @p linearization, which may be null, to plain steps of other
    /// sizes.
    void
    keep_for_next_step_size(std::shared_ptr<Jacobian> linearization);

    /// The last family that was made, whose analysis the next may share.
    std::shared_ptr<const MatrixFamily> last_family;

    /// Whether the Jacobian has proved worse than none.
    bool is_ignored = false;

    /// The steps up to which the present size recurs, and the factorisations
    /// that may be kept for that.
    std::size_t needed_until = 0, capacity = 0;

    /// The last Linearization of plain steps, with its factorisations.
    std::shared_ptr<Jacobian> inherited{};
  };

  /// The data that all solvers of a run with a nonlinear term or a varying
  /// matrix share while the step size stays the same: the matrices, the scheme,
  /// the user's terms and the Jacobians that are kept.
  struct NonlinearRun
  {
    /// The pencil without J, extended if there is a damping matrix.
    Workspace &workspace;
    const WindowOperator &lhs;

    const ExtraTerms &extra;
    const SchemeRules &rules;
    const Settings &settings;
    JacobianCache &jacobians;

    /// For each varying matrix, its size relative to M + sigma A, once that is
    /// needed.
    mutable std::vector<double> relative_sizes{};
  };

  /// The pencil (M, A + J) with its factorisations, for a derivative J of the
  /// user's nonlinear and varying terms at one state. J may be missing. With
  /// storage, M has gained its derivative too.
  class Linearization
    : public Jacobian
    , boost::noncopyable
  {
  public:
    /// The pencil gains @p share times the derivative of the forces. Both are
    /// @p given for the coefficients @p at.
    Linearization(NonlinearRun &run,
                  TermDerivatives given,
                  Matrix at,
                  const Grid &grid,
                  double share = 1);

    /// Takes J in the middle of a window, at the changes @p x and the mean
    /// coefficients.
    Linearization(NonlinearRun &run, const WindowTerms &terms, ConstView x);

    SolverCache &
    solvers() override
    {
      return workspace.solvers;
    }

    void
    add_product(double factor, ConstView x, View y) const override;

    const TermDerivatives derivatives;

  private:
    /// The derivative of WindowTerms' storage.
    const std::optional<SparseMatrix> extra_capacity;
    const std::size_t n_free;

    Workspace &
    make_workspace(const NonlinearRun &run, const Grid &grid, double share);

    std::optional<SparsePencil> pencil;
    std::optional<Workspace> own;
    std::optional<DampedWorkspace> damped;

  public:
    Workspace &workspace;

    /// It lasts only as long as the steps have the size that J was taken for.
    const WindowOperator lhs;
  };

  /// Evaluates and linearises the user's nonlinear and varying terms at the
  /// stages of one window.
  class UsersTerm : public StepTerm
  {
  public:
    /// The time ranks of @p grid take each Jacobian together.
    UsersTerm(NonlinearRun &run, const WindowTerms &terms, Grid grid)
      : run(run)
      , terms(terms)
      , grid(std::move(grid))
    {
    }

    void
    evaluate(std::size_t column, ConstView x, View n) override;

    std::shared_ptr<Jacobian>
    linearize(std::size_t column, ConstView x) override;

    bool
    is_too_stiff(const Jacobian &jacobian, std::size_t column) const override;

    ConstView
    initial_storage() const override
    {
      return terms.initial_storage;
    }

    double
    time(std::size_t column) const override;

    /// Whether each Jacobian is kept for steps of other sizes.
    bool keeps_jacobians = false;

  private:
    NonlinearRun &run;
    const WindowTerms &terms;
    const Grid grid;
  };
} // namespace ParaDiag::internal
