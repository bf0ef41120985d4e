// The ErrorEstimator alone, against the errors that known residuals cause.

#include "base/linalg/dense.h"
#include "linear/verification/error_estimator.h"
#include "support/stepper.h"

#include <paradiag/matrix_equation.h>

BOOST_AUTO_TEST_SUITE(estimator)

namespace
{
  using namespace ParaDiag::internal;

  constexpr std::size_t n_steps = 300;

  /// The estimate over the true error, for backward Euler and a residual that
  /// is @p pattern at every step.
  double
  overestimate(Tests::Problem &problem, const Tests::Vector &pattern)
  {
    problem.sources = {{pattern, [](double /*t*/) { return 1; }}};
    double error = 0;
    for (const Tests::Vector &u :
         plain_loop(problem, Tests::make_data({}, n_steps)))
      error = std::max(error, u.l2_norm());

    const auto pencil = ParaDiag::make_pencil(problem.mass, problem.stiffness);
    const WindowEquation equation{
      Symbol(std::vector{1. * n_steps, -1. * n_steps}),
      Symbol(std::vector{1.})};
    const Grid grid;
    SolverCache solvers(*pencil);
    PhaseClock clock;
    const WindowOperator lhs{solvers, grid, equation, clock};
    ShiftInvert op(solvers, grid, natural_sigma(equation, n_steps));
    const Spectrum spectrum = probe(op, equation, n_steps);
    ErrorEstimator estimator(lhs, op, spectrum, n_steps, n_steps);
    if (!estimator.amplification.is_certain())
      estimator.amplification.measure(lhs, op, spectrum);
    const Matrix residual(
      repeated(as_column(pattern.begin(), pattern.size()), n_steps));
    return estimator.error(estimator.measure(residual, n_steps)).l2 / error;
  }
} // namespace

BOOST_AUTO_TEST_CASE(is_sharp_for_the_slowest_mode_and_high_for_rough_ones)
{
  for (const double wind : {0, 10})
  {
    Tests::Mesh mesh{2, 4};
    mesh.wind = wind;
    const auto problem = make_problem(mesh);
    const double smooth = overestimate(
      *problem, problem->load_of([](const Tests::Point & /*p*/) { return 1; }));
    BOOST_TEST(smooth > 0.99);
    BOOST_TEST(smooth < (wind == 0 ? 1.01 : 10));
    BOOST_TEST(overestimate(*problem, problem->load_of(
                                        [](const Tests::Point &p)
                                        { return std::cos(25 * p[0]); })) > 1);
  }
}

BOOST_AUTO_TEST_CASE(sees_transient_growth_in_the_worst_direction)
{
  for (const auto &[n, gain] : {std::pair(7U, 100.), {40U, 20.}, {200U, 15.}})
  {
    Tests::FullMatrix stiffness(n);
    Tests::Vector worst(n);
    for (unsigned int i = 0; i < n; ++i)
    {
      stiffness(i, i) = 1 + i % 7;
      if (i > 0)
        stiffness(i, i - 1) = -gain;
      worst[i] = i == 0 || n > 7 ? 1 : 0;
    }
    const double ratio = overestimate(
      *Tests::make_problem(Tests::identity_matrix(n), stiffness), worst);
    BOOST_TEST_MESSAGE("overestimate " << ratio);
    // The goal is a fifth of the promise.
    BOOST_TEST(ratio > 0.2);
    BOOST_TEST(ratio < 30);
  }
}

BOOST_AUTO_TEST_SUITE_END()
