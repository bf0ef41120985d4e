#pragma once

#include "krylov/galerkin_space.h"
#include "methods/methods.h"

namespace ParaDiag::internal
{
  /// The growth of one space for one window.
  class Search
  {
  public:
    Search(const Verifier &verifier,
           const Window &window,
           const FactoredLoad &load,
           std::optional<double> high_shift,
           bool is_judged = true);

    virtual ~Search() = default;

    /// Grows the space until the residual in it is small enough. False if
    /// that was stopped.
    virtual bool
    converge(const Supervisor &supervisor) = 0;

    /// With all of the residual and, if asked, what the compression dropped.
    Verdict
    verdict(bool with_dropped);

    virtual Solution
    accept(const Verdict &verdict) = 0;

    virtual std::size_t
    dimension() const = 0;

  protected:
    /// In tolerances: the residual in the basis at which the true test first
    /// pays.
    static constexpr double first_test = 30;

    /// The excess that leaves room for rounding and compression, and the one
    /// that the next test aims at, so that it will pass.
    static constexpr double good_excess = 0.8;
    static constexpr double aimed_excess = 0.6;

    /// A larger excess says little about how far there is to go.
    static constexpr double largest_correction = 1e4;

    /// A random sketch of the residual that #defects leaves out.
    virtual Matrix
    remainder_sketch() = 0;

    /**
     * The course of the amplitudes @p y, of which @p expand makes vectors. It
     * is scaled so that the largest change is exact; the others need only their
     * order of magnitude.
     */
    Course
    survey(ConstView y, const std::function<Matrix(ConstView)> &expand) const;

    /// Whether a residual with these @p courses is that of stiff modes that
    /// ring, changing sign at every step, as under Crank-Nicolson. K's pole
    /// hardly sees those.
    bool
    alternates(ConstView courses) const;

    /// For A + high_shift M.
    const ShiftedSolver &
    high_pole();

    const Verifier &verifier;
    const ErrorEstimator &estimator = verifier.estimator;
    const WindowOperator &lhs = estimator.lhs;
    const Window &window;
    const FactoredLoad &load;
    const double load_norm;
    const std::optional<double> high_shift;

    unsigned int n_extensions = 0;
    Course course;
    Defects defects;

    /// The last remainder_sketch(), or empty.
    Matrix remainder;

  private:
    std::optional<ShiftedSolver> high_solver;
  };

  /// In a rational Krylov space, whose relations give the residual for free but
  /// need exact solves.
  std::unique_ptr<Search>
  make_krylov_search(const Verifier &verifier,
                     const Window &window,
                     const FactoredLoad &load,
                     std::optional<double> high_shift,
                     std::size_t capacity);

  /// In a @p space that grows by preconditioned residuals, for which rough
  /// solves will do. M must be definite.
  std::unique_ptr<Search>
  make_residual_search(const Verifier &verifier,
                       const Window &window,
                       const FactoredLoad &load,
                       std::optional<double> high_shift,
                       GalerkinSpace &space);
} // namespace ParaDiag::internal
