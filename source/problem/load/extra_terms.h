#pragma once

#include "problem/load/state_function.h"
#include "problem/load/window_load.h"

namespace ParaDiag::internal
{
  /// The derivatives of the ExtraTerms at one state, as far as they are known.
  struct TermDerivatives
  {
    explicit operator bool() const
    {
      return force || capacity;
    }

    /// dN/du + sum_j a_j A_j, and dS/du.
    std::optional<SparseMatrix> force{}, capacity{};
  };

  /// What the equation has beside its constant matrices, on the free unknowns:
  /// the *forces* N(t, u) + sum_j a_j(t) A_j u, and the storage S(t, u).
  class ExtraTerms
  {
  public:
    /// Whether N is one of the terms, or is left to an ExplicitTerm.
    enum class Nonlinearity
    {
      included,
      left_out
    };

    ExtraTerms(const Forcing &forcing,
               WorkCounts &counts,
               Nonlinearity nonlinearity = Nonlinearity::included);

    /// Whether N is one of the forces.
    bool
    includes_nonlinear() const
    {
      return nonlinear.exists() && nonlinearity == Nonlinearity::included;
    }

    bool
    is_nonlinear() const
    {
      return includes_nonlinear() || storage.exists();
    }

    bool
    exist() const
    {
      return is_nonlinear() || !dofs.varying.empty();
    }

    /// Whether derivatives() gives anything, and whether that misses a
    /// callback.
    bool
    has_jacobian() const;
    bool
    lacks_jacobian() const;

    /// The rows of the terms: those of the forces and, if there is storage, as
    /// many below them.
    std::size_t
    n_rows() const
    {
      return dofs.n_free() * (storage.exists() ? 2 : 1);
    }

    /// Writes the terms for each full column of @p u, at its entry of the @p
    /// times. They need not come out finite.
    void
    evaluate(const std::vector<StageTime> &times, ConstView u, View n) const;

    /// The same for N alone, even if it is left out.
    void
    evaluate_nonlinear(const std::vector<double> &times,
                       ConstView u,
                       View n) const;

    /// S for a state that is known to be right.
    Matrix
    stored_in(double t, ConstView u) const;

    /// The forces of states that are known to be right, at the ends
    /// of the @p steps.
    Matrix
    of_states(const std::vector<std::size_t> &steps, ConstView u) const;

    /// The a_j.
    Matrix
    coefficients(StageTime at) const;

    /// For the a_j that are the @p factors. @p sigma and @p ranks are those of
    /// StateFunction::jacobian().
    TermDerivatives
    derivatives(StageTime at,
                ConstView u,
                ConstView factors,
                double sigma,
                const Grid &ranks) const;

    const Forcing &forcing;
    const CondensedSystem &dofs = forcing.dofs;
    const StateFunction nonlinear{forcing.problem, stiffness_term, dofs};
    const StateFunction storage{forcing.problem, mass_term, dofs};

    /// What one evaluation takes.
    TermWork work;

  private:
    void
    evaluate_forces(const std::vector<StageTime> &times,
                    ConstView u,
                    View n) const;

    const Grid &grid = forcing.grid;
    WorkCounts &counts;
    const Nonlinearity nonlinearity;
  };

  /// The nonlinear and varying terms at each stage of one window, as functions
  /// of that stage's column of X. In a window that damping has extended, they
  /// read the first block of rows and act on the last.
  /// Their storage is the change of S since the window's start, less what the
  /// CondensedSystem::reference_capacity stores, which is part of the pencil.
  class WindowTerms
  {
  public:
    WindowTerms(const ExtraTerms &extra,
                const StepRule &rule,
                const History &history,
                const WindowLoad &load);

    /// For @p n_steps that go backwards from the @p last, and start from zero.
    WindowTerms(const ExtraTerms &extra,
                const StepRule &rule,
                std::size_t last,
                std::size_t n_steps);

    StageTime
    stage_time(std::size_t column) const;

    /// origin() + C x
    Matrix
    unlifted_state(ConstView x) const;

    /// The full vector of a @p column with the changes @p x.
    Matrix
    state(std::size_t column, ConstView x) const;

    /// Writes the terms of some @p columns, which have the changes @p x.
    void
    evaluate(const std::vector<std::size_t> &columns,
             ConstView x,
             View n) const;

    /// The same for the full vectors @p u, which are origin() + C x and gain
    /// the change of the boundary values. It leaves subtract_reference() to the
    /// caller.
    void
    evaluate_full(const std::vector<std::size_t> &columns,
                  View u,
                  View n) const;

    /// Subtracts from the @p stored part of some terms what the reference
    /// capacity stores for the changes @p x.
    void
    subtract_reference(ConstView x, View stored) const;

    /// The full state before the window.
    ConstView
    origin() const
    {
      return start;
    }

    /// The change of the boundary values since then.
    ConstView
    boundary_change(const std::size_t column) const
    {
      return boundary_changes.columns(column, 1);
    }

    /// The a_j of all columns, which are read once.
    ConstView
    coefficients() const;

    /// What the terms of the states before the window add to F.
    LowRank
    earlier_terms(const History &history) const;

    /// What the varying matrices add to F at X = 0, for these @p coefficients.
    LowRank
    start_terms(const Grid &grid, ConstView coefficients) const;

    const ExtraTerms &extra;
    const StepRule &rule;
    const std::size_t n_columns;
    const TermWeights weights = rule.term_weights();

    /// S before the window; no rows if there is no storage.
    Matrix initial_storage{0, 1};

  private:
    const std::size_t first_step;
    const bool is_reversed = false;

    /// The state before the window, its boundary values, and their changes.
    Matrix start, boundary_start, boundary_changes;
    mutable std::optional<Matrix> read_coefficients;
  };
} // namespace ParaDiag::internal
