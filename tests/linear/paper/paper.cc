// What Kressner, Massei and Zhu prove and report.

#include "linear/paper/adi.h"
#include "support/stepper.h"

#include "base/linalg/decompositions.h"
#include "linear/paper/zolotarev_poles.h"

#include <paradiag/matrix_equation.h>

BOOST_AUTO_TEST_SUITE(paper)

using namespace Tests;
using ParaDiag::internal::Interval;
using ParaDiag::internal::Matrix;
using ParaDiag::internal::pi;
using ParaDiag::internal::ShiftPair;
using ParaDiag::internal::ZolotarevProblem;
using Complex = std::complex<double>;

namespace
{
  /// The paper's first example.
  std::unique_ptr<Problem>
  swinging_source(const unsigned int n)
  {
    auto problem = make_difference_problem(n);
    problem->u0 = problem->interpolate([](const Point &p)
                                       { return 4 * p[0] * (1 - p[0]); });
    problem->right_hand_side = [&p = *problem](const double t, Vector &f)
    {
      f = p.interpolate(
        [t](const Point &x)
        {
          return 100 *
                 std::max(
                   0., 1 - std::abs(0.5 + 0.45 * std::sin(2 * pi * t) - x[0]) /
                             0.05);
        });
    };
    return problem;
  }

  Interval
  difference_spectrum(const unsigned int n)
  {
    const auto eigenvalue = [n](const unsigned int k)
    { return std::pow(2 * (n + 1) * std::sin(k * pi / (2 * (n + 1))), 2); };
    return {eigenvalue(1), eigenvalue(n)};
  }

  Interval
  euler_disc(const unsigned int n_steps)
  {
    const double radius = std::cos(pi / (n_steps + 1));
    return {(1 - radius) * n_steps, (1 + radius) * n_steps};
  }

  /// max |r| on the negated disc over min |r| on @p other, for the rational
  /// function with these zeros and poles.
  double
  zolotarev_quotient(const std::vector<ShiftPair> &pairs,
                     const Interval disc,
                     const std::vector<Complex> &other)
  {
    const auto size = [&](const Complex z)
    {
      double result = 1;
      for (const ShiftPair &pair : pairs)
        result *= std::abs((z + pair.space) / (z - pair.time));
      return result;
    };
    double largest = 0;
    for (int k = 0; k <= 400; ++k)
    {
      const Complex y(0, std::pow(10., 2 - k / 25.));
      largest =
        std::max(largest, size(-(disc.lower - y * disc.upper) / (1. - y)));
    }
    double smallest = std::numeric_limits<double>::infinity();
    for (const Complex z : other)
      smallest = std::min(smallest, size(z));
    return largest / smallest;
  }

  std::vector<Complex>
  points_of(const Interval interval)
  {
    std::vector<Complex> points;
    for (int k = 0; k <= 2000; ++k)
      points.emplace_back(interval.lower *
                          std::pow(interval.upper / interval.lower, k / 2000.));
    return points;
  }

  /// A X B2^T + M X B1^T, entry by entry.
  Matrix
  left_side(const Problem &problem,
            const std::vector<double> &b1,
            const std::vector<double> &b2,
            const Matrix &x)
  {
    Matrix f(x.n_rows(), x.n_columns());
    for (const auto &[matrix, b] :
         {std::pair(&problem.mass, &b1), std::pair(&problem.stiffness, &b2)})
      for (std::size_t k = 0; k < x.n_columns(); ++k)
        for (std::size_t lag = 0; lag <= k && lag < b->size(); ++lag)
          for (const auto &entry : *matrix)
            f(entry.row(), k) +=
              (*b)[lag] * entry.value() * x(entry.column(), k - lag);
    return f;
  }

  Steps
  as_steps(const Matrix &x)
  {
    Steps steps;
    for (std::size_t k = 0; k < x.n_columns(); ++k)
      steps.emplace_back(x.column(k), x.column(k) + x.n_rows());
    return steps;
  }

  /// The paper's Res for backward Euler, from the delivered steps.
  double
  residual_of(const Problem &problem, const Steps &steps)
  {
    const auto rate = static_cast<double>(steps.size());
    double residual = 0;
    double load = 0;
    Vector image(problem.size());
    for (std::size_t k = 0; k < steps.size(); ++k)
    {
      Vector f = problem.load(static_cast<double>(k + 1) / rate);
      problem.mass.vmult(image, k == 0 ? problem.u0 : steps[k - 1]);
      load += k == 0 ? 0 : f.norm_sqr();
      f.add(rate, image);
      load += k == 0 ? f.norm_sqr() : 0;
      problem.mass.vmult(image, steps[k]);
      f.add(-rate, image);
      residual += std::pow(problem.stiffness.residual(image, steps[k], f), 2);
    }
    return std::sqrt(residual / load);
  }
} // namespace

BOOST_AUTO_TEST_CASE(interpolation_error_falls_as_rho_to_the_d)
{
  const auto problem = swinging_source(100);
  Data data =
    make_data(Scheme::backward_euler(), 100, 0, Method::interpolation);
  data.tolerance = 1;
  const Steps reference = plain_loop(*problem, data);
  const auto error = [&](const double rho, const unsigned int d)
  {
    data.rho = rho;
    data.n_interpolation_points = d;
    return distance(run(*problem, data).steps, reference);
  };
  for (const unsigned int d : {1, 2})
    BOOST_TEST(error(0.1, d) / error(0.01, d) == std::pow(10, d),
               boost::test_tools::tolerance(0.01));
  BOOST_TEST(error(1, 3) / error(0.5, 3) == 8,
             boost::test_tools::tolerance(0.01));

  // Each point gains the decay of the slowest mode over the window as well.
  BOOST_TEST(error(1, 3) / error(1, 2) ==
               std::pow(1 + difference_spectrum(100).lower / 100, -100),
             boost::test_tools::tolerance(0.01));

  const double rounding = error(1e-10, 3) / error(1e-6, 3);
  BOOST_TEST(rounding > 1e3);
  BOOST_TEST(rounding < 1e5);
}

BOOST_AUTO_TEST_CASE(
  the_first_entry_of_the_interpolation_table_is_the_periodic_state)
{
  // One point on the unit circle gives the solution that starts from its own
  // end.
  // Plain loops converge to that.
  constexpr unsigned int n = 500;
  const auto problem = swinging_source(n);
  Data data = make_data(Scheme::backward_euler(), n, 0, Method::interpolation);
  data.tolerance = data.rho = data.n_interpolation_points = 1;
  const double reported = run(*problem, data).report.residual;

  const Vector u0 = problem->u0;
  Steps periodic;
  for (unsigned int round = 0; round < 3; ++round)
  {
    periodic = plain_loop(*problem, data);
    problem->u0 = periodic.back();
  }
  problem->u0 = u0;
  BOOST_TEST(reported == residual_of(*problem, periodic),
             boost::test_tools::tolerance(1e-6));
}

BOOST_AUTO_TEST_CASE(interpolation_doubles_its_points_and_reuses_the_old_ones)
{
  const auto problem = make_general_problem({});
  problem->boundary_function = nullptr;
  Data data = make_data(Scheme::backward_euler(), 15, 0, Method::interpolation);
  data.rho = 0.05;
  data.n_interpolation_points = 1;
  const Outcome outcome = run(*problem, data);
  BOOST_TEST(outcome.report.n_iterations == 8);
  BOOST_TEST(outcome.report.n_factorizations == 8 * 15 / 2 + 1 + 1);
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
}

BOOST_AUTO_TEST_CASE(dimensions_and_iterations_of_the_heat_table)
{
  const auto problem = swinging_source(1089);
  const std::map<Shifts, std::array<double, 2>> published{
    {Shifts::two_discs, {49, 89}},
    {Shifts::zolotarev_cyclic, {33, 33}},
    {Shifts::equidistributed, {25, 29}},
    {Shifts::extended_krylov, {47, 71}}};
  for (const unsigned int row : {0, 1})
  {
    Data data = make_data(Scheme::backward_euler(), row == 0 ? 256 : 1024, 0,
                          Method::gmres);
    data.alpha = 1;
    BOOST_TEST(run(*problem, data).report.n_iterations == 3);
    data.method = Method::low_rank_update;
    for (const auto &[shifts, dimensions] : published)
      BOOST_TEST_CONTEXT(to_string(shifts))
      {
        data.shifts = shifts;
        const ParaDiag::Report report = run(*problem, data).report;
        BOOST_TEST(report.basis_size <= 0.55 * dimensions[row]);
        BOOST_TEST(report.time_basis_size <= 1.3 * dimensions[row]);
        BOOST_TEST(report.residual <= 1e-8);
        BOOST_TEST(report.rank <= (row == 0 ? 12 : 14));
      }
  }
}

BOOST_AUTO_TEST_CASE(the_reported_residual_is_that_of_the_delivered_steps)
{
  // Slow decay leaves each method a residual well above rounding.
  const auto problem = swinging_source(200);
  problem->stiffness /= 10;
  for (const Method method :
       {Method::projection, Method::interpolation, Method::low_rank_update,
        Method::gmres, Method::stationary})
    BOOST_TEST_CONTEXT(to_string(method))
    {
      Data data = make_data(Scheme::backward_euler(), 150, 0, method);

      data.tolerance = 1e-4;
      data.alpha = data.rho = 0.3;

      const Outcome outcome = run(*problem, data);
      BOOST_TEST(outcome.report.residual <= 1e-4);
      BOOST_TEST(std::abs(outcome.report.residual -
                          residual_of(*problem, outcome.steps)) <=
                 (method == Method::projection ? 0.5 : 1e-3) *
                     outcome.report.residual +
                   1e-13);
    }
}

BOOST_AUTO_TEST_CASE(every_shift_family_on_every_kind_of_problem)
{
  for (const double wind : {0, 30})
    for (const Scheme &scheme :
         {Scheme::backward_euler(), Scheme::crank_nicolson(), Scheme::bdf(4),
          Scheme::dirk3(), Scheme::leap_frog()})
    {
      Mesh mesh{2, 3, 1};
      mesh.wind = scheme.is_second_order() ? wind / 30 : wind;
      const auto problem = make_general_problem(mesh);
      Data data = make_data(scheme, 40, 0, Method::low_rank_update);
      const Steps reference = plain_loop(*problem, data);
      for (const Shifts shifts : all_shifts)
        BOOST_TEST_CONTEXT(scheme.name()
                           << ", " << to_string(shifts) << ", wind " << wind)
        {
          data.shifts = shifts;
          data.correction = ParaDiag::Correction::rksm;
          BOOST_TEST(distance(run(*problem, data).steps, reference) < 1e-6);

          data.correction = ParaDiag::Correction::adi;
          if (shifts == Shifts::extended_krylov || shifts == Shifts::adaptive)
          {
            check_contains(message_of([&] { run(*problem, data); }),
                           "Correction::adi");
            continue;
          }
          const Outcome by_adi = run(*problem, data);
          BOOST_TEST(distance(by_adi.steps, reference) < 1e-6);
          // Without a note, the correction has done the work.
          BOOST_TEST((by_adi.report.notes.empty() || wind > 0 ||
                      scheme.family() != Scheme::Family::theta));
        }
    }
}

BOOST_AUTO_TEST_CASE(a_correction_that_stalls_at_rounding_is_restarted)
{
  // Periodic transport hardly decays, which makes the correction
  // ill-conditioned.
  for (const double wind : {200, 2000})
    BOOST_TEST_CONTEXT("wind " << wind)
    {
      Mesh mesh{2, 4, 1};
      mesh.wind = wind;
      mesh.periodic_in_x = true;
      const auto problem = make_general_problem(mesh);
      problem->stiffness /= wind;
      Data data =
        make_data(Scheme::backward_euler(), 300, 0, Method::low_rank_update);
      data.steps_per_window = data.n_steps;
      data.alpha = 1;
      data.shifts = Shifts::two_discs;
      data.tolerance = 1e-12;
      const Outcome outcome = run(*problem, data);
      BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-10);
      // Without a restart, both bases grow until they span everything.
      BOOST_TEST(outcome.report.time_basis_size < 0.8 * data.n_steps);
      BOOST_TEST(outcome.report.basis_size < 0.5 * problem->mass.m());
    }
}

BOOST_AUTO_TEST_CASE(experts_set_the_shifts_and_the_spectrum)
{
  const auto problem = swinging_source(200);
  Data data =
    make_data(Scheme::backward_euler(), 64, 0, Method::low_rank_update);
  data.alpha = -1;
  data.smallest_eigenvalue = difference_spectrum(200).lower;
  data.largest_eigenvalue = difference_spectrum(200).upper;
  const Steps reference = plain_loop(*problem, data);
  const Outcome cyclic = run(*problem, data);
  BOOST_TEST(distance(cyclic.steps, reference) < 1e-6);
  // 32 frequencies, one matrix to verify with, and each pole once.
  BOOST_TEST(cyclic.report.n_factorizations == 32 + 1 + 4);

  data.space_shifts = data.time_shifts = {30};
  const Outcome single = run(*problem, data);
  BOOST_TEST(distance(single.steps, reference) < 1e-6);
  BOOST_TEST(single.report.n_factorizations == 32 + 1 + 1);
}

BOOST_AUTO_TEST_CASE(zolotarev_functions_meet_their_bound)
{
  for (const double ratio : {1.01, 1e2, 1e6, 1e12})
    for (const Interval disc : {euler_disc(256), Interval{1e-3, 1e15}})
      for (const unsigned int degree : {1, 4, 12, 30})
        BOOST_TEST_CONTEXT("ratio " << ratio << ", degree " << degree)
        {
          const Interval spectrum{10, 10 * ratio};
          const ZolotarevProblem problem(spectrum, disc);
          const auto image = [&](const double z)
          { return (z + disc.lower) / (z + disc.upper); };
          const double bound =
            2 * std::exp(-pi * pi * degree /
                         (2 * std::log(4 * image(spectrum.upper) /
                                       image(spectrum.lower))));
          const double quotient = zolotarev_quotient(problem.zolotarev(degree),
                                                     disc, points_of(spectrum));
          BOOST_TEST(quotient <= bound * (1 + 1e-6));
          // The bound is sharp unless the interval is short.
          BOOST_TEST((ratio < 1e6 || degree < 12 || quotient >= 0.5 * bound));

          std::vector<ShiftPair> nested;
          for (unsigned int i = 0; i < 2 * degree + 4; ++i)
            nested.push_back(problem.equidistributed(i));
          BOOST_TEST(zolotarev_quotient(nested, disc, points_of(spectrum)) <=
                     bound);
        }
}

BOOST_AUTO_TEST_CASE(adi_gains_the_zolotarev_rate)
{
  namespace internal = ParaDiag::internal;
  constexpr unsigned int n = 200;
  constexpr unsigned int n_steps = 256;
  const auto problem = make_difference_problem(n);
  const auto pencil = ParaDiag::make_pencil(problem->mass, problem->stiffness);
  const std::vector<double> b1{n_steps, -1. * n_steps};
  const internal::WindowEquation equation{internal::Symbol(b1),
                                          internal::Symbol(std::vector{1.})};
  internal::SolverCache solvers(*pencil);
  const internal::Grid grid;
  internal::PhaseClock clock;
  const internal::WindowOperator lhs{solvers, grid, equation, clock};
  Matrix load(n, 1);
  for (unsigned int i = 0; i < n; ++i)
    load(i, 0) = std::cos(i * i);

  const ZolotarevProblem sets(difference_spectrum(n), euler_disc(n_steps));
  for (const unsigned int degree : {4, 12, 24})
  {
    internal::FactoredAdi adi(lhs, n_steps, load);
    adi.iterate(sets.zolotarev(degree), internal::Retention::discard);
    const internal::LowRank x = adi.solution();
    Matrix residual =
      left_side(*problem, b1, {1}, internal::product(x.left, x.right));
    internal::add(-1, load, residual.columns(0, 1));
    const double gain = std::sqrt(internal::squared_norm(residual) /
                                  internal::squared_norm(load));

    // A numerical range that is a disc is a spectral set with the constant 2.
    BOOST_TEST(gain <= 2 * sets.zolotarev_bound(degree));
    BOOST_TEST(gain >= 0.1 * sets.zolotarev_bound(degree));
  }
}

BOOST_AUTO_TEST_CASE(two_discs_gain_their_rate_on_the_whole_boundary)
{
  const Interval spectrum{10, 4000};
  const Interval disc = euler_disc(100);
  const ZolotarevProblem problem(spectrum, disc);

  // The cross ratio of the four points where the discs meet the real axis.
  const double root =
    std::sqrt((spectrum.lower + disc.lower) * (spectrum.upper + disc.upper) /
              ((spectrum.lower + disc.upper) * (spectrum.upper + disc.lower)));
  const double rate = (1 - root) / (1 + root);
  BOOST_TEST(rate < 1);
  for (const double angle : {0., 0.3, 2., pi})
  {
    const Complex z = (spectrum.upper + spectrum.lower) / 2 +
                      std::polar((spectrum.upper - spectrum.lower) / 2, angle);
    BOOST_TEST(zolotarev_quotient({problem.two_discs()}, disc, {z}) == rate,
               boost::test_tools::tolerance(1e-9));
  }
}

BOOST_AUTO_TEST_CASE(overlapping_and_degenerate_sets_get_usable_shifts)
{
  for (const Interval spectrum :
       {Interval{-12, 1e4}, {0, 1e4}, {5, 5}, {-3, -3}, {0, 0}})
    for (const ShiftPair pair :
         ZolotarevProblem(spectrum, euler_disc(64)).zolotarev(4))
    {
      BOOST_TEST(
        (std::isfinite(pair.space) && pair.space + spectrum.lower > 0));
      BOOST_TEST((std::isfinite(pair.time) && pair.time >= 0));
    }
}

BOOST_AUTO_TEST_CASE(singular_values_of_the_correction_decay_as_the_bound_says)
{
  // The correction of backward Euler solves the equation with a load in the
  // first step alone.
  constexpr unsigned int n = 200;
  constexpr unsigned int n_steps = 256;
  const auto problem = make_difference_problem(n);
  Matrix x(n, n_steps);
  for (unsigned int i = 0; i < n; ++i)
    x(i, 0) = std::cos(i * i);
  ParaDiag::SolverSettings settings;
  settings.method = Method::sequential;
  solve_matrix_equation(
    *ParaDiag::make_pencil(problem->mass, problem->stiffness),
    {n_steps, -1. * n_steps}, {1}, x, x, settings);

  const std::vector<double> values = ParaDiag::internal::svd(x).values;
  const ZolotarevProblem sets(difference_spectrum(n), euler_disc(n_steps));
  const double crouzeix_palencia = 1 + std::sqrt(2.);
  for (unsigned int j = 1; j <= 25; ++j)
    BOOST_TEST(values[j] / values[0] <=
               crouzeix_palencia * sets.zolotarev_bound(j));
  BOOST_TEST(sets.zolotarev_bound(25) < 1e-9);
}

BOOST_AUTO_TEST_CASE(
  stationary_iteration_contracts_by_alpha_over_one_minus_alpha)
{
  // The constant of a Neumann problem does not decay, so it attains the bound.
  const auto problem = make_problem({});
  problem->sources = {{problem->load_of([](const Point & /*p*/) { return 1; }),
                       [](const double t) { return t < 0.07 ? 1 : 0; }}};
  for (const double alpha : {0.01, 0.2, -0.5})
  {
    Data data = make_data(Scheme::backward_euler(), 20, 0, Method::stationary);
    data.alpha = alpha;
    for (data.max_iterations = 1; data.max_iterations <= 3;
         ++data.max_iterations)
      BOOST_CHECK_EXCEPTION(
        run(*problem, data), ParaDiag::NoConvergence,
        [&](const ParaDiag::NoConvergence &error)
        {
          return error.n_iterations == data.max_iterations &&
                 std::abs(error.last_residual /
                            std::pow(std::abs(alpha / (1 - alpha)),
                                     error.n_iterations) -
                          1) < 1e-6;
        });
    data.tolerance = 1.01 * std::pow(std::abs(alpha / (1 - alpha)), 3);
    BOOST_TEST(run(*problem, data).report.n_iterations == 3);
  }
}

BOOST_AUTO_TEST_CASE(matrix_equation_by_every_method)
{
  Mesh mesh;
  mesh.wind = 4;
  const auto problem = make_problem(mesh);
  const auto pencil = ParaDiag::make_pencil(problem->mass, problem->stiffness);
  const std::vector<double> b1{60, -80, 20};
  const std::vector<double> b2{0.8, 0.3, -0.1, 0, 0};
  Matrix exact(problem->size(), 37);
  for (std::size_t k = 0; k < exact.n_columns(); ++k)
    for (std::size_t i = 0; i < exact.n_rows(); ++i)
      exact(i, k) = std::sin(static_cast<double>(i * i + 7 * k * i + k));
  const Matrix f = left_side(*problem, b1, b2, exact);

  for (const Method method : all_methods)
  {
    ParaDiag::SolverSettings settings;
    settings.method = method;
    Matrix x(f.n_rows(), f.n_columns());
    const ParaDiag::Report report =
      solve_matrix_equation(*pencil, b1, b2, f, x, settings);
    BOOST_TEST(distance(as_steps(x), as_steps(exact)) < 1e-6);
    BOOST_TEST(report.residual <= 1e-8);
  }
  Matrix narrow(f.n_rows(), 3);
  check_contains(
    message_of([&] { solve_matrix_equation(*pencil, b1, b2, f, narrow); }),
    "sizes differ");
  check_contains(
    message_of(
      [&] {
        solve_matrix_equation(*pencil, {0, 1}, {0, 1}, narrow, narrow);
      }),
    "singular");
}

BOOST_AUTO_TEST_SUITE_END()
