// Equations on which a choice of steps can go wrong unseen, against exact and
// published values.

#include "run/adaptive/exact_cases.h"

BOOST_AUTO_TEST_SUITE(hard_equations)

using namespace Tests;
using namespace Tests::Exact;

namespace
{
  /// y' = f(y), with a Jacobian by complex steps.
  template <typename Rates>
  System
  autonomous(const Vector &start, const Rates &rates)
  {
    System system(start.size());
    system.u0 = start;
    system.gives_jacobian = true;
    system.term = [rates](double /*t*/, const Vector &u, Vector &n,
                          FullMatrix *const jacobian)
    {
      for (unsigned int j = 0; j < (jacobian != nullptr ? u.size() : 1); ++j)
      {
        std::vector<Complex> y(u.begin(), u.end());
        y[j].imag(1e-100);
        const std::vector<Complex> f = rates(y);
        for (unsigned int i = 0; i < u.size(); ++i)
          if (jacobian != nullptr)
            (*jacobian)(i, j) -= 1e100 * f[i].imag();
          else
            n[i] -= f[i].real();
      }
    };
    return system;
  }

  /// Checks the final state against that of the Test Set for IVP Solvers, by
  /// Mazzia and Magherini. The @p scale is at most that of the promise.
  void
  check_published(const System &system,
                  const double final_time,
                  const Vector &published,
                  const double scale)
  {
    for (const double accuracy : {1e-4, 1e-6})
      for (const unsigned int n_times : {1, 17, 200})
      {
        Data data = make_data(Scheme::adaptive(accuracy), n_times);
        data.final_time = final_time;
        for (unsigned int k = n_times; n_times == 17 && k-- > 0;)
          data.times.push_back(final_time / std::pow(10., k));
        Outcome outcome = run(system, data);
        BOOST_TEST_INFO_SCOPE(accuracy << " at " << n_times << " times\n"
                                       << outcome.report);
        BOOST_TEST((outcome.u -= published).linfty_norm() <= accuracy * scale);
        BOOST_TEST(outcome.report.notes.empty());
        BOOST_TEST(outcome.report.n_evaluations + outcome.report.n_jacobians <
                   50000);
      }
  }

  using Rates = std::vector<Complex>;
} // namespace

BOOST_AUTO_TEST_CASE(robertson)
{
  check_published(
    autonomous(
      Vector{1., 0., 0.},
      [](const Rates &y)
      {
        const Complex back = 1e4 * y[1] * y[2] - 0.04 * y[0];
        return Rates{back, -back - 3e7 * y[1] * y[1], 3e7 * y[1] * y[1]};
      }),
    1e11,
    Vector{2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505}, 1);
}

BOOST_AUTO_TEST_CASE(van_der_pol)
{
  check_published(
    autonomous(Vector{2., 0.},
               [](const Rates &y) {
                 return Rates{y[1], 1000. * (1. - y[0] * y[0]) * y[1] - y[0]};
               }),
    2000, Vector{1.706167732170483, -8.928097010248125e-4}, 2);
}

BOOST_AUTO_TEST_CASE(oregonator)
{
  check_published(
    autonomous(Vector{1., 2., 3.},
               [](const Rates &y)
               {
                 return Rates{
                   77.27 * (y[1] + y[0] * (1. - 8.375e-6 * y[0] - y[1])),
                   (y[2] - (1. + y[0]) * y[1]) / 77.27, 0.161 * (y[0] - y[2])};
               }),
    360, Vector{1.000814870318523, 1228.178521549917, 132.0554942846706}, 1228);
}

BOOST_AUTO_TEST_CASE(hires)
{
  check_published(
    autonomous(Vector{1., 0., 0., 0., 0., 0., 0., 0.0057},
               [](const Rates &y)
               {
                 const Complex bound = 280. * y[5] * y[7];
                 return Rates{-1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
                              1.71 * y[0] - 8.75 * y[1],
                              -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
                              8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
                              -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
                              -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] +
                                0.69 * y[6],
                              bound - 1.81 * y[6],
                              1.81 * y[6] - bound};
               }),
    321.8122,
    Vector{7.371312573325668e-4, 1.442485726316185e-4, 5.888729740967575e-5,
           1.175651343283149e-3, 2.386356198831331e-3, 6.238968252742796e-3,
           2.849998395185769e-3, 2.850001604814231e-3},
    0.99);
}

BOOST_AUTO_TEST_CASE(growth_is_not_damped)
{
  for (Case exact : {logistic(1e4, 1e-3), logistic(60, 1e-9, 0.3, true),
                     logistic(1e4, 1e-8, 0.398, true)})
    for (const bool gives_jacobian : {true, false})
    {
      exact.system.gives_jacobian = gives_jacobian;
      check(exact, exact.data(1e-4));
    }

  Case linear = driven(
    -2, [](double /*t*/) { return 0; },
    [](const double t) { return std::exp(2 * t); });
  linear.system.u0 = 1;
  linear.final_time = 10;
  for (const Route route : all_routes)
    BOOST_TEST(check(linear, linear.data(1e-6, 1), route).n_steps < 5000);

  const auto plate = make_problem({2, 4});
  add_allen_cahn(*plate, 1e4);
  plate->u0 = plate->interpolate([](const Point &p)
                                 { return 0.1 + 0.05 * std::cos(PI * p[0]); });
  Data data = make_data(Scheme::adaptive(1e-4), 10);
  data.final_time = 3;
  Outcome outcome = run(*plate, data);
  BOOST_TEST(outcome.report.notes.empty());
  for (Vector &u : outcome.steps)
  {
    u.add(-1);
    BOOST_TEST(u.linfty_norm() < 0.9e-4);
  }
}

BOOST_AUTO_TEST_CASE(a_mode_that_the_data_hardly_have_may_still_grow)
{
  System system(2);
  system.stiffness(0, 0) = -46;
  system.stiffness(1, 1) = 7;
  system.u0 = Vector{1e-20, 1.};
  const Case seeded{system, [](const double t) {
                      return Vector{1e-20 * std::exp(46 * t), std::exp(-7 * t)};
                    }};
  check(seeded, seeded.data(1e-2, 4));

  // It decays below its last digit, and grows again.
  System dip(1);
  dip.u0 = 1;
  dip.varying = {{identity_matrix(1), [](const double t) { return 10 - t; }}};
  const Case regrown{
    dip, [](const double t) { return Vector{std::exp(t * (t / 2 - 10))}; },
    20.5};
  BOOST_TEST(has_note(solve(regrown, regrown.data(1e-6, 1)).report,
                      "not to be trusted"));
}

BOOST_AUTO_TEST_CASE(a_state_at_rest_takes_long_steps)
{
  const auto rod = make_problem({1, 4});
  rod->u0 =
    rod->interpolate([](const Point &p) { return 1 + std::cos(PI * p[0]); });
  Data data = make_data(Scheme::adaptive(1e-3), 1, 0, Method::sequential);
  data.final_time = 1e7;
  Outcome outcome = run(*rod, data);
  outcome.u.add(-1);
  BOOST_TEST(outcome.u.linfty_norm() < 1e-3);
  BOOST_TEST(outcome.report.n_steps < 1000);
}

BOOST_AUTO_TEST_CASE(oscillations_are_not_damped)
{
  for (const Case &exact : {rotation(1e5), rotation(3000)})
    check(exact, exact.data(1e-6));
  check(rotation(300), rotation(300).data(1e-4), Route::nonlinear_term);
  const Case exact = resonance(3000, 0.01);
  for (const Route route : all_routes)
    check(exact, exact.data(1e-4), route);
}

BOOST_AUTO_TEST_CASE(a_damped_oscillator_takes_no_steps)
{
  const double w = 320 * PI;
  const double own = std::sqrt(w * w - 1);
  System system(1);
  system.stiffness(0, 0) = w * w;
  system.u0 = 1;
  const Case exact{system,
                   [=](const double t)
                   {
                     return Vector{std::exp(-t) * (std::cos(own * t) +
                                                   std::sin(own * t) / own)};
                   },
                   1, true};
  Data data = exact.data(1e-8, 77);
  data.mass_damping = 2;
  BOOST_TEST(check(exact, data).n_solves < 10);
}

BOOST_AUTO_TEST_CASE(switches_inside_the_term_are_crossed)
{
  for (const Case &exact :
       {switched_loss(20, 0.4008), two_slopes(0.4108, 0.25)})
    check(exact, exact.data(1e-6));
  for (const Case &exact : {relay(10, false), relay(10, true)})
    check(exact, exact.data(1e-4));
  check(two_slopes(0.5, 0.01), two_slopes(0.5, 0.01).data(1e-9));
}

BOOST_AUTO_TEST_CASE(unknowns_without_mass_are_made_consistent)
{
  for (const Route route : all_routes)
    check(massless_point(1), massless_point(1).data(1e-6), route);
  for (const Case &exact : {electrode(4), electrode(3.1), electrode(1)})
    check(exact, exact.data(1e-6));
}

BOOST_AUTO_TEST_CASE(chaos_gets_a_note_and_what_has_no_solution_is_refused)
{
  Data data = make_data(Scheme::adaptive(1e-4), 60);
  data.final_time = 60;
  const Outcome chaotic = run(
    autonomous(Vector{1., 1., 20.},
               [](const Rates &y)
               {
                 return Rates{10. * (y[1] - y[0]), y[0] * (28. - y[2]) - y[1],
                              y[0] * y[1] - 8. / 3 * y[2]};
               }),
    data);
  BOOST_TEST(chaotic.steps.size() == 60);
  BOOST_TEST(chaotic.report.error > 0.1);
  BOOST_TEST(has_note(chaotic.report, "not to be trusted"));

  const auto failure = [&](const System &system)
  { return message_of<ParaDiag::NoConvergence>([&] { run(system, data); }); };
  check_contains(failure(autonomous(Vector{1.}, [](const Rates &y)
                                    { return Rates{y[0] * y[0]}; })),
                 "without bound");
  check_contains(failure(two_slopes(0.5, -1).system), "back and forth");
}

BOOST_AUTO_TEST_SUITE_END()
