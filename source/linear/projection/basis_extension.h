#pragma once

#include "linear/projection/projection.h"

namespace ParaDiag::internal
{
  /// The Frobenius norm of the product of the factors.
  double
  frobenius_norm(const Communicator &space, const LowRank &a);

  /// What a projection works on: a window, its load in factors, and the basis W
  /// in which its solution X = W Y is sought.
  struct ProjectedWindow
  {
    /// Whether a residual with these @p time_factors is that of stiff modes
    /// that ring, changing sign at every step, as under Crank-Nicolson. K's
    /// pole hardly sees those. For unequal steps the two poles take turns.
    bool
    wants_high_pole(ConstView time_factors);

    /// The solver for A + high_shift M.
    const ShiftedSolver &
    high_pole();

    /**
     * The norms of the steps for the amplitudes @p y, whose combinations have
     * the given @p coordinates in W. They are scaled so that the largest change
     * is exact; the others need only their order of magnitude.
     */
    StepNorms
    step_norms(ConstView y,
               const std::function<Matrix(ConstView)> &coordinates);

    const ErrorEstimator &estimator;
    const Window &window;
    const LowRank &load;
    const VaryingTerm *const varying;

    /// M and the constant part of A.
    const Pencil &pencil;

    const std::optional<double> high_shift;
    std::optional<ReducedSpace> &space;
    const std::size_t capacity;

    /// The Frobenius norm of the right-hand side, if the window is to be
    /// judged.
    double load_norm = 0;

    /// Whether the space is that of an earlier run, and whether its first
    /// residual is to be measured without vectors of full length.
    bool reuses = false, checks_by_sketch = false;

    std::optional<ShiftedSolver> high_solver{};
    unsigned int n_turns = 0;

    /// Solution::last_states, from the sweep of the last step_norms().
    Matrix last_states{};
  };

  /// A strategy that solves a window in a basis W, measures the residual, and
  /// adds vectors to W that reduce it. A *shortfall* is the factor by which the
  /// residual has yet to fall.
  class BasisExtension
  {
  public:
    virtual ~BasisExtension() = default;

    /// Solves in the present space, and returns the residual in a norm of its
    /// own, which is cheap.
    virtual double
    solve() = 0;

    /// The Frobenius norm of that residual.
    virtual double
    residual_norm() = 0;

    /// Its main part, for the judge.
    virtual WindowResidual
    measure(double shortfall) = 0;

    /// Adds the rest to what measure() has given.
    virtual void
    complete(WindowResidual &residual) = 0;

    /// Returns the blocks of vectors that it has added.
    virtual unsigned int
    grow(double shortfall) = 0;

    /// Gives up the Y of X = W Y. If it @p compresses, the space may lose what
    /// Y hardly uses.
    virtual Matrix
    release(bool compresses) = 0;

    /// The load, in the norm of solve(), and its rank as far as that is known.
    double load_size = 0;
    std::size_t rank = 0;

    /// Whether no further vector can lower the residual.
    bool is_exhausted = false;

    /// Whether further vectors can lower what complete() adds.
    bool can_lower_rest = false;
  };

  /// By shift and invert, whose relations give the residual for free but need
  /// exact solves. It starts a new space, unless one is there.
  std::unique_ptr<BasisExtension>
  extend_by_shift_invert(ProjectedWindow &task);

  /// By preconditioned residuals, for which inexact solves will do. M must be
  /// definite. It goes on with the space that is there if the task reuses it or
  /// has a @p guess in factors, or else starts from those. The residual is
  /// wanted to the relative @p accuracy.
  std::unique_ptr<BasisExtension>
  extend_by_residuals(ProjectedWindow &task,
                      const Solution *guess,
                      double accuracy);
} // namespace ParaDiag::internal
