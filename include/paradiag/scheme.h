#ifndef PARADIAG_SCHEME_H
#define PARADIAG_SCHEME_H

#include <string>
#include <vector>

namespace ParaDiag
{
  /// The coefficients of a Runge-Kutta scheme with s stages.
  struct ButcherTableau
  {
    /// The stage matrix, s rows of s entries.
    std::vector<std::vector<double>> a;
    /// The weights, which sum to one.
    std::vector<double> b;
    /// The nodes, which are the row sums of #a.
    std::vector<double> c;
  };

  /**
   * A time discretisation. The functions that make one throw InvalidInput for
   * arguments outside the stated range.
   *
   * Two runs in a row equal one long run, except for bdf(), hht() and
   * generalized_alpha(), which start afresh unless TimeStepper::resume() is
   * called.
   */
  class Scheme
  {
  public:
    /// The kinds of scheme.
    enum class Family
    {
      theta,
      bdf,
      runge_kutta,
      leap_frog,
      newmark,
      caputo,
      generalized_alpha
    };

    /// The default is backward_euler().
    Scheme() = default;

    /// Order 1, L-stable.
    static Scheme
    backward_euler();

    /// Order 2, A-stable, without damping of stiff components.
    static Scheme
    crank_nicolson();

    /**
     * The theta scheme, 0 <= @p weight <= 1, which weights the new step's
     * stiffness and load by @p weight and the old step's by the rest. A-stable
     * from 1/2 up; order 2 at 1/2 and 1 otherwise.
     */
    static Scheme
    theta(double weight);

    /**
     * Backward differences of @p order 1 to 6; A-stable up to order 2. The
     * first `order - 1` steps of every run are taken with `radau_iia(3)`,
     * unless it resumes another.
     */
    static Scheme
    bdf(unsigned int order);

    /// Diagonally implicit, four stages, order 3, L-stable.
    static Scheme
    dirk3();

    /// Order 2s - 1, L-stable, for 1 to 8 stages.
    static Scheme
    radau_iia(unsigned int n_stages);

    /// Order 2s, A-stable, for 1 to 8 stages. Conserves quadratic invariants.
    static Scheme
    gauss(unsigned int n_stages);

    /// Any consistent Runge-Kutta scheme.
    static Scheme
    runge_kutta(const ButcherTableau &tableau);

    /// The implicit leap-frog for second-order equations: order 2, stable.
    static Scheme
    leap_frog();

    /**
     * Newmark's scheme for second-order equations, with 0 <= @p beta <= 1 and
     * 1/2 <= @p gamma <= 1. Order 2 for gamma = 1/2 and 1 otherwise; stable for
     * every step size if 2 beta >= gamma.
     */
    static Scheme
    newmark(double beta = 0.25, double gamma = 0.5);

    /**
     * The scheme of Hilber, Hughes and Taylor for second-order equations, with
     * -1/3 <= @p alpha <= 0: order 2, and stable for every step size. Each step
     * multiplies the highest frequencies by (1 + alpha) / (1 - alpha).
     */
    static Scheme
    hht(double alpha);

    /**
     * The generalised-alpha scheme of Chung and Hulbert for second-order
     * equations: order 2, and stable for every step size. Each step multiplies
     * the highest frequencies by 0 <= @p rho <= 1.
     */
    static Scheme
    generalized_alpha(double rho);

    /**
     * The Caputo derivative of order 0 < @p gamma < 1 by the Grünwald-Letnikov
     * formula: order 1, stable. Its memory reaches back to the start of the
     * run, and through the runs that it continues.
     */
    static Scheme
    caputo(double gamma);

    /**
     * Lets the library choose the steps, so that every delivered one is within
     * @p accuracy of the exact solution of the differential equation, in the
     * measure of TimeStepper's promise. That is the global error. Only the
     * times of the Settings are numbered and delivered. The accuracy, in
     * [1e-12, 0.1], takes the place of the tolerance.
     */
    static Scheme
    adaptive(double accuracy);

    /// The same for a second-order equation.
    static Scheme
    adaptive_second_order(double accuracy);

    /**
     * The scheme that name() calls @p text, in any letter case: `bdf(3)`,
     * `Crank_Nicolson`, `newmark(0.25, 0.5)`. The arguments of `runge_kutta`
     * are the rows of a, then b, then c. It also takes the names of deal.II's
     * `TimeStepping` methods with fixed steps, such as `SDIRK_TWO_STAGES`.
     */
    static Scheme
    from_name(const std::string &text);

    /// The scheme as written in a parameter file.
    const std::string &
    name() const
    {
      return spelling;
    }

    /// The kind of scheme.
    Family
    family() const
    {
      return kind;
    }

    /// The numbers that select it in its family: theta, the order, beta and
    /// gamma, or alpha_m and alpha_f.
    const std::vector<double> &
    parameters() const
    {
      return numbers;
    }

    /// The tableau of a Runge-Kutta scheme; empty for the others.
    const ButcherTableau &
    tableau() const
    {
      return butcher;
    }

    /// Whether it integrates an equation in u'', and so needs `solve(u, v)`.
    bool
    is_second_order() const
    {
      return kind == Family::leap_frog || kind == Family::newmark ||
             kind == Family::generalized_alpha;
    }

    /// The accuracy of an adaptive scheme, whose family tells only its order;
    /// otherwise 0.
    double
    accuracy() const
    {
      return wanted_accuracy;
    }

  private:
    /// This scheme, with steps that are chosen for the @p accuracy.
    Scheme
    adapted(const char *name, double accuracy) const;

    Scheme(Family family,
           std::string name,
           std::vector<double> parameters,
           ButcherTableau tableau = {});

    Family kind = Family::theta;
    std::string spelling = "backward_euler";
    std::vector<double> numbers = {1.};
    ButcherTableau butcher;
    double wanted_accuracy = 0;
  };
} // namespace ParaDiag

#endif
