#pragma once

#include "problem/load/window_load.h"

namespace ParaDiag::internal
{
  /// Evaluates N(t, u) + sum_j a_j(t) A_j u on the free unknowns: the user's
  /// nonlinear term and the matrices with varying coefficients.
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

    bool
    is_nonlinear() const
    {
      return problem.make_nonlinearity &&
             nonlinearity == Nonlinearity::included;
    }

    bool
    exist() const
    {
      return is_nonlinear() || !dofs.varying.empty();
    }

    /// Writes the restricted term for the full @p u, which need not come out
    /// finite.
    void
    evaluate(StageTime at, ConstView u, View n) const;

    /// The same for N alone, even if it is left out.
    void
    evaluate_nonlinear(StageTime at, ConstView u, View n) const;

    /// The restricted terms of states that are known to be right, at the ends
    /// of the @p steps.
    Matrix
    of_states(const std::vector<std::size_t> &steps, ConstView u) const;

    /// The a_j.
    Matrix
    coefficients(StageTime at) const;

    /// dN/du + sum_j @p factors_j A_j on the free unknowns, as far as it is
    /// known. The time ranks of @p ranks must agree.
    std::optional<SparseMatrix>
    derivative(StageTime at,
               ConstView u,
               ConstView factors,
               const Grid &ranks) const;

    const Forcing &forcing;
    const CondensedSystem &dofs = forcing.dofs;

  private:
    const Problem &problem = forcing.problem;
    const Grid &grid = forcing.grid;
    WorkCounts &counts;
    const Nonlinearity nonlinearity;
    mutable Pool<Problem::Nonlinearity> callers;
  };

  /// The nonlinear and varying terms at each stage of one window, as functions
  /// of that stage's column of X. In a window that damping has extended, they
  /// read the first block of rows and act on the last.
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

    /// The full vector of a @p column with the changes @p x.
    Matrix
    state(std::size_t column, ConstView x) const;

    void
    evaluate(std::size_t column, ConstView x, View n) const;

    /// The same for the full vector @p u, which is origin() + C x and gains the
    /// change of the boundary values.
    void
    evaluate_full(std::size_t column, View u, View n) const;

    /// The full state before the window.
    ConstView
    origin() const
    {
      return start;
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

  private:
    /// origin() + C x
    Matrix
    unlifted_state(ConstView x) const;

    const std::size_t first_step;
    const bool is_reversed = false;

    /// The state before the window, its boundary values, and their changes.
    Matrix start, boundary_start, boundary_changes;
    mutable std::optional<Matrix> read_coefficients;
  };
} // namespace ParaDiag::internal
