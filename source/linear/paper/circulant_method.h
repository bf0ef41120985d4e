#pragma once

// What Algorithms 2 and 3 of Kressner, Massei and Zhu and GMRES share.

#include "linear/paper/circulant.h"
#include "linear/solver/linear_method.h"

namespace ParaDiag::internal
{
  /// An approximation X to all steps of a window, with its true residual F - M
  /// X B1^T - A X B2^T and the error that is estimated from that.
  class DenseIterate
  {
  public:
    /// Starts at the guess of the @p request, or at zero.
    DenseIterate(const ErrorEstimator &estimator,
                 const Window &window,
                 const Request &request);

    /// x = keep * x + correction
    void
    update(double keep, Matrix correction);

    bool
    is_zero() const
    {
      return !own_residual;
    }
    ConstView
    residual() const
    {
      return is_zero() ? load : *own_residual;
    }
    bool
    passed() const
    {
      return verdict.meets_goal();
    }

    /// Gives up X.
    Candidate
    propose(const WindowCounts &counts, const bool is_cut_short = false)
    {
      return {
        {std::move(x), {}, {}, counts}, std::move(measured), is_cut_short};
    }

    const ErrorEstimator &estimator;
    const Judge &judge;
    const Window &window;
    const Matrix load;
    const double load_norm;
    Matrix x;
    Verdict verdict;

    /// The updates in a row that have improved neither the residual nor the
    /// error.
    unsigned int n_stalls = 0;

  private:
    std::optional<Matrix> own_residual;
    WindowResidual measured;

    /// The Frobenius norm of a residual that will do for a Request::reduction,
    /// once that is known.
    const std::optional<ResidualReduction> reduction;
    double enough = 0;
    double best_residual = infinity;
    double best_error = infinity;
  };

  /// The base of the paper's methods that rest on circulant solves. It has
  /// their error estimator, and the loop that corrects X until it passes.
  class CirculantMethod : public WindowSolver
  {
  public:
    explicit CirculantMethod(SolverSetup given)
      : setup(std::move(given))
    {
    }

    /// The LinearMethod::remedy of those that refine().
    static constexpr const char *remedy =
      "Leave alpha to the library, shorten the windows, or use "
      "Method::sequential.";

  protected:
    /// The factor by which a free solution grows in @p n_steps, and at least 1.
    double
    growth(std::size_t n_steps) const;

    /// The alpha for iterating with the circulant, which gains alpha and loses
    /// noise / alpha.
    double
    iteration_alpha() const;

    /// How a circulant that is solved once shares factorisations.
    Circulant::Sharing
    single_use() const
    { // Newton's iteration solves it again and again.
      if (setup.run.has_extra_terms)
        return Circulant::Sharing::calls;
      return settings.cluster_frequencies ? Circulant::Sharing::clusters :
                                            Circulant::Sharing::none;
    }

    /// What SolverSettings::max_iterations limits.
    enum class Limit
    {
      rounds,
      iterations
    };

    /// Adds correction(iterate, counts) until the window passes or gets no
    /// better.
    Candidate
    refine(const Window &window,
           const Request &request,
           Limit limit,
           const std::function<Matrix(DenseIterate &, WindowCounts &)>
             &correction) const;

    const SolverSetup setup;
    const WindowOperator &lhs = setup.lhs;
    const SolverSettings &settings = setup.settings;
    const MemoryPlan &plan = setup.plan;
    Calibration calibration{setup,
                            natural_sigma(lhs.equation, plan.window_length)};
    const ErrorEstimator &estimator = calibration.estimator();
  };
} // namespace ParaDiag::internal
