#pragma once

// What a method is given, and what it returns.

#include "parallel/grid.h"
#include "schemes/symbol.h"
#include "window/phase_clock.h"
#include "window/shifted_solver.h"

#include <optional>
#include <variant>

namespace ParaDiag::internal
{
  /// The left-hand side M X B1^T + A X B2^T of the windows of a run.
  struct WindowOperator
  {
    /// For a window of @p n_steps, by steps.
    Matrix
    apply(ConstView x, std::size_t n_steps) const;

    SolverCache &solvers;
    const Grid &grid;
    const WindowEquation &equation;
    PhaseClock &clock;
    const Pencil &pencil = solvers.pencil;
  };

  /// The size of a state in the two norms in which the answer is guarded.
  struct Magnitude
  {
    double l2 = 0;
    double max = 0;

    void
    include(const Magnitude other)
    {
      l2 = std::max(l2, other.l2);
      max = std::max(max, other.max);
    }
  };

  /// Lower bounds for the two scales of the promise.
  struct Extent
  {
    Magnitude state;

    /// From the initial state.
    Magnitude change;
  };

  /// x / scale, where 0 / 0 is 0 and what is not a number is infinite.
  double
  relative(double x, double scale);

  /// Turns errors into the measure of the promise.
  class Scale
  {
  public:
    /// An error below the last digit of the state meets any @p goal.
    Scale(const Extent &extent, const double goal)
    {
      for (const auto norm : {&Magnitude::l2, &Magnitude::max})
      {
        const double promised =
          std::min(extent.state.*norm, extent.change.*norm);
        size.*norm = std::max(promised, epsilon * extent.state.*norm / goal);
        is_floored = is_floored || size.*norm > promised;
      }
    }

    double
    operator()(const Magnitude error) const
    {
      return std::max(relative(error.l2, size.l2),
                      relative(error.max, size.max));
    }

    Magnitude size;
    bool is_floored = false;
  };

  /// In the terms of the Report.
  struct Accuracy
  {
    double residual = 0;
    double error = 0;
    bool limited_by_rounding = false;

    /// Whether the error is the distance from steps that were taken to check
    /// it.
    bool is_measured = false;
  };

  /// How far a right-hand side may be compressed.
  struct Compression
  {
    /// Of the rows, in the norm in which the tolerance holds.
    std::vector<double> weights;
    double tolerance = 0;
    std::size_t max_rank = 0;

    /// Whether to stop at once if consecutive steps are independent of each
    /// other.
    bool reject_noise = false;
  };

  struct FactoredLoad
  {
    LowRank factors;

    /// A few columns that have, in any norm in space, about the Frobenius norm
    /// of F - factors.
    Matrix dropped;
  };

  /// More spatial patterns than Compression::max_rank.
  struct RankTooHigh
  {
  };

  using Factored = std::variant<FactoredLoad, RankTooHigh>;

  /// The work on a window, in the terms of the Report.
  struct Counts
  {
    unsigned int n_iterations = 0;
    std::size_t basis_size = 0;
    std::size_t time_basis_size = 0;
    std::size_t rank = 0;

    /// Circulant solves of low_rank_update that got no correction.
    unsigned int n_plain_rounds = 0;
  };

  /// The X of a window: dense by steps, or factored and the same on all time
  /// ranks.
  struct Solution
  {
    Matrix dense;
    std::optional<LowRank> factors;
    Accuracy accuracy{};

    /// Of the run up to the end of this window.
    Extent extent{};
    Counts counts{};
  };

  /// The right-hand side F of a window.
  class Load
  {
  public:
    virtual ~Load() = default;

    /// By steps.
    virtual Matrix
    dense() const = 0;

    /// The same on all time ranks.
    virtual Factored
    factored(const Compression &compression) const = 0;
  };

  /// A further term sum_j A_j (X a_j) weights^T on the left-hand side, where
  /// a_j scales each column.
  struct Variation
  {
    struct Term
    {
      LinearMap apply;

      /// The local rows in which it has entries.
      std::vector<std::size_t> rows;
    };
    std::vector<Term> terms;

    /// A row for each matrix.
    Matrix coefficients;
    const Symbol &weights;
    bool symmetric = true;
  };

  /// X holds the changes from the state before the window, so that an offset
  /// costs no digits.
  struct Window
  {
    const Load &load;
    std::size_t n_steps = 0;

    /// The steps that follow in the run, during which an error may grow.
    std::size_t n_later_steps = 0;

    /// Of the run before this window.
    Extent extent{};

    /// The state before the window, and its change from the initial one.
    /// Without columns, both are zero.
    ConstView start{}, earlier_change{};

    /// Optional: the last solution of this window, for another load. Of factors
    /// only the directions count, so those may be of the window before.
    const Solution *guess = nullptr;

    /// If positive, the caller judges X itself, and it will do to leave this
    /// share of a residual of the known Frobenius norm or, if that is infinite,
    /// of F. Factors of X then last only until the next solve.
    double reduction = 0;
    double known_residual = infinity;

    /// Whether the caller expects this to be its last solve of the window.
    bool is_final = false;

    /// Only for projection with a definite M.
    const Variation *variation = nullptr;
  };

  /// What F would hold in addition if X held states, and not changes. The
  /// paper's Res is relative to that sum.
  LowRank
  start_terms(const WindowOperator &lhs, const Window &window);

  /// A copy of @p x, by steps.
  Matrix
  expanded(const Grid &grid, const Solution &x, std::size_t n_stages);

  /// X * @p omega, on all time ranks.
  Matrix
  times(const Grid &grid,
        const Solution &x,
        std::size_t n_stages,
        ConstView omega);

  /// The extent of the run, if @p x is one of the window's changes.
  Extent
  extent_with(const Communicator &space, const Window &window, ConstView x);

  /// The states of the given @p steps of a dense window, on all time ranks.
  Matrix
  states_at(const Grid &grid,
            ConstView x,
            std::size_t n_stages,
            std::size_t n_steps,
            Range steps);

  /// The same for any solution.
  Matrix
  states_at(const Grid &grid,
            const Solution &x,
            std::size_t n_stages,
            std::size_t n_steps,
            Range steps);

  /// One over the magnitude of each row of a M + b A.
  std::vector<double>
  row_weights(const Pencil &pencil, const Grid &grid, double a, double b);

  Magnitude
  magnitude_of(const Communicator &space, ConstView vector);
} // namespace ParaDiag::internal
