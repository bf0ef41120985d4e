#pragma once

// What is to be solved, and its solution.

#include "base/parallel/grid.h"
#include "base/settings/phase_clock.h"
#include "space/shifted/shifted_solver.h"
#include "time/schemes/kinematics.h"
#include "time/schemes/symbol.h"

#include <optional>
#include <variant>

namespace ParaDiag::internal
{
  /// The left-hand side M X B1^T + A X B2^T of the windows of a run.
  struct WindowOperator
  {
    /// The left-hand side for the window @p x of @p n_steps. Both are dealt out
    /// by steps.
    Matrix
    apply(ConstView x, std::size_t n_steps) const;

    SolverCache &solvers;
    const Grid &grid;
    const WindowEquation &equation;
    PhaseClock &clock;
    const Pencil &pencil = solvers.pencil;
  };

  /// The Euclidean and the maximum norm of a vector. Errors are bounded in
  /// both.
  struct Norms
  {
    double l2 = 0;
    double max = 0;

    void
    include(const Norms other)
    {
      l2 = std::max(l2, other.l2);
      max = std::max(max, other.max);
    }
  };

  /// Lower bounds for the norms of a run's largest state and of its largest
  /// change, which errors are relative to.
  struct PeakNorms
  {
    /// The largest state, and the largest change from the initial one.
    Norms state, change;

    void
    include(const PeakNorms &other)
    {
      state.include(other.state);
      change.include(other.change);
    }
  };

  /// x / scale, where 0 / 0 is 0 and what is not a number is infinite.
  double
  relative(double x, double scale);

  /// The accuracy and the rank to which a window's right-hand side is
  /// compressed.
  struct Compression
  {
    /// The weights of the rows in the norm in which the tolerance holds.
    std::vector<double> weights;
    double tolerance = 0;
    std::size_t max_rank = 0;

    /// Whether to stop at once if consecutive steps are independent of each
    /// other.
    bool reject_noise = false;

    /// The rank up to which a load that is costly to read is compressed all the
    /// same, once much of it has been read, so that it can be kept.
    std::size_t max_kept_rank = 0;
  };

  /// A window's right-hand side F in low-rank factors, and what they miss.
  struct FactoredLoad
  {
    LowRank factors;

    /// A few columns that have, in any norm in space, about the Frobenius norm
    /// of F - factors.
    Matrix dropped;
  };

  /// Says that a right-hand side has more spatial patterns than its low-rank
  /// factors were allowed.
  struct RankTooHigh
  {
  };

  using Factored = std::variant<FactoredLoad, RankTooHigh>;

  /// The iterations and the basis sizes of one window, for the Report.
  struct WindowCounts
  {
    unsigned int n_iterations = 0;
    std::size_t basis_size = 0;
    std::size_t time_basis_size = 0;
    std::size_t rank = 0;

    /// Circulant solves of low_rank_update that got no correction.
    unsigned int n_plain_rounds = 0;
  };

  /// Raises each count of @p largest to that of @p other. Both are WindowCounts
  /// or a Report.
  template <typename Other, typename Largest>
  void
  include_counts(const Other &other, Largest &largest)
  {
    largest.n_iterations = std::max(largest.n_iterations, other.n_iterations);
    largest.basis_size = std::max(largest.basis_size, other.basis_size);
    largest.time_basis_size =
      std::max(largest.time_basis_size, other.time_basis_size);
    largest.rank = std::max(largest.rank, other.rank);
  }

  /// The X of a window, whose columns are the changes at its stages: dense and
  /// dealt out by steps, or in factors that all time ranks have.
  struct Solution
  {
    Matrix dense;
    std::optional<LowRank> factors;

    /// The largest state and change up to the end of this window.
    PeakNorms peaks{};
    WindowCounts counts{};

    /// The states of the last steps, as many as have been formed from the
    /// factors anyway.
    Matrix last_states{};
  };

  /// The right-hand side F of a window.
  class Load
  {
  public:
    virtual ~Load() = default;

    /// F as a dense matrix, its columns dealt out to the time ranks.
    virtual Matrix
    dense() const = 0;

    /// F in factors, which are the same on all time ranks.
    virtual Factored
    factored(const Compression &compression) const = 0;

    /// Lets the last factored() stand for the load if these steps are posed
    /// again. It changes the states of the run by at most this @p error.
    virtual void
    keep_factors(Norms /*error*/) const
    {
    }
  };

  class WindowTerms;

  /// The highest derivative in time that the user probes. A small error of the
  /// states may be a large one there.
  struct ProbedDerivative
  {
    unsigned int order = 0;

    /// Stable ones that tell about its size.
    Kinematics kinematics{};
  };

  /// Consecutive steps that are solved at once, from M X B1^T + A X B2^T = F. X
  /// holds the changes from the state before them, so that an offset costs no
  /// digits.
  struct Window
  {
    const Load &load;
    std::size_t n_steps = 0;

    /// The steps of this size that follow, during which an error may grow.
    std::size_t n_later_steps = 0;

    /// The largest state and change before this window.
    PeakNorms peaks{};

    /// The state before the window, and its change from the initial one.
    /// Without columns, both are zero.
    ConstView start{}, earlier_change{};

    /// The nonlinear and varying terms on the left-hand side; null if there are
    /// none.
    const WindowTerms *terms = nullptr;

    /// The error of Load::keep_factors(), if the load comes from such factors.
    Norms load_error{};

    ProbedDerivative probed{};
  };

  /// What F would hold in addition if X held states, and not changes. The
  /// paper's Res is relative to that sum.
  LowRank
  start_terms(const WindowOperator &lhs, const Window &window);

  /// The X of @p x, on the same memory.
  Solution
  alias_of(Solution &x);

  /// A dense copy of @p x, dealt out by steps.
  Matrix
  expanded(const Grid &grid, const Solution &x, std::size_t n_stages);

  /// X * @p omega, on all time ranks.
  Matrix
  times(const Grid &grid,
        const Solution &x,
        std::size_t n_stages,
        ConstView omega);

  /// The matrix that picks these @p columns of @p n_columns, as a factor on the
  /// right.
  Matrix
  selection(std::size_t n_columns, const std::vector<std::size_t> &columns);

  /// The peak norms of the run, if @p x is one of the window's changes.
  PeakNorms
  peaks_with(const Communicator &space, const Window &window, ConstView x);

  /// The states of the given @p steps of a dense window, on all time ranks.
  Matrix
  states_at(const Grid &grid,
            ConstView x,
            std::size_t n_stages,
            std::size_t n_steps,
            Range steps);

  /// The states of the given @p steps of a dense or factored window.
  Matrix
  states_at(const Grid &grid,
            const Solution &x,
            std::size_t n_stages,
            std::size_t n_steps,
            Range steps);

  /// One over the magnitude of each row of a M + b A.
  std::vector<double>
  row_weights(const Pencil &pencil, const Grid &grid, double a, double b);

  /// The norm of a dense window that is dealt out by steps.
  double
  frobenius_norm(const Grid &grid, ConstView x);

  Norms
  norms_of(const Communicator &space, ConstView vector);

  /// The largest @p size on any of the @p ranks.
  inline Norms
  max_over(const Communicator &ranks, const Norms size)
  {
    return {ranks.max(size.l2), ranks.max(size.max)};
  }
} // namespace ParaDiag::internal
