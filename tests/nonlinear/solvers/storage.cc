// (M u + S(t, u))' + A u + N = f: each scheme against its own formulas, exact
// solutions, and the conservation of what is stored.

#include "support/meshed.h"
#include "support/system.h"

#include <deal.II/fe/fe_values.h>

BOOST_AUTO_TEST_SUITE(storage)

using namespace Tests;

namespace
{
  /// A chain whose first unknown is prescribed, and whose storage couples
  /// neighbours and changes in time.
  struct StoringChain
  {
    static constexpr unsigned int size = 6;

    explicit StoringChain(const double own_mass)
    {
      FullMatrix stiffness(size);
      add_chain(stiffness, 0, size, 3);
      FullMatrix mass = identity_matrix(size);
      mass *= own_mass;
      problem = make_problem(mass, stiffness);
      for (unsigned int i = 0; i < size; ++i)
        problem->u0[i] = wall(0) + 0.1 * i;
    }

    static double
    wall(const double t)
    {
      return 1 + std::sin(3 * t) / 2;
    }

    static void
    store(const double t, const Vector &u, Vector &s)
    {
      for (unsigned int i = 0; i < size; ++i)
        s[i] = 7 + (1 + t / 2) * (u[i] + u[i] * u[i] * u[i] / 3) +
               (i > 0 ? u[i - 1] / 5 : 0);
    }

    static void
    react(const double t, const Vector &u, Vector &n)
    {
      for (unsigned int i = 0; i < size; ++i)
        n[i] = u[i] * u[i] - std::cos(t + i);
    }

    Vector
    content(const double t, const Vector &u) const
    {
      Vector sum(size);
      store(t, u, sum);
      problem->mass.vmult_add(sum, u);
      return sum;
    }

    Vector
    forces(const double t, const Vector &u) const
    {
      Vector sum(size);
      react(t, u, sum);
      problem->stiffness.vmult_add(sum, u);
      return sum;
    }

    /// Newton's method for states at these @p times, which start from the @p
    /// guess.
    static Steps
    solve(const std::vector<double> &times,
          const Vector &guess,
          const std::function<Vector(const Steps &, std::size_t)> &equation)
    {
      Steps states(times.size(), guess);
      const auto residual = [&]
      {
        Vector all(times.size() * size);
        for (std::size_t k = 0; k < times.size(); ++k)
        {
          const Vector own = equation(states, k);
          for (unsigned int i = 0; i < size; ++i)
            all[k * size + i] = i > 0 ? own[i] : states[k][0] - wall(times[k]);
        }
        return all;
      };
      for (unsigned int iteration = 0; iteration < 6; ++iteration)
      {
        const Vector r = residual();
        FullMatrix jacobian(r.size());
        for (unsigned int j = 0; j < r.size(); ++j)
        {
          const double kept = std::exchange(states[j / size][j % size],
                                            states[j / size][j % size] + 1e-7);
          const Vector moved = residual();
          states[j / size][j % size] = kept;
          for (unsigned int i = 0; i < r.size(); ++i)
            jacobian(i, j) = (moved[i] - r[i]) / 1e-7;
        }
        jacobian.gauss_jordan();
        Vector update(r.size());
        jacobian.vmult(update, r);
        for (unsigned int j = 0; j < r.size(); ++j)
          states[j / size][j % size] -= update[j];
      }
      return states;
    }

    Vector
    runge_kutta_step(const ParaDiag::ButcherTableau &tableau,
                     const double t,
                     const double dt,
                     const Vector &old) const
    {
      std::vector<double> times;
      for (const double node : tableau.c)
        times.push_back(t + node * dt);
      times.push_back(t + dt);
      return solve(times, old,
                   [&](const Steps &stages, const std::size_t k)
                   {
                     Vector r = content(times[k], stages[k]);
                     r -= content(t, old);
                     for (std::size_t j = 0; j < tableau.b.size(); ++j)
                       r.add(dt * (k < tableau.b.size() ? tableau.a[k][j] :
                                                          tableau.b[j]),
                             forces(times[j], stages[j]));
                     return r;
                   })
        .back();
    }

    /// The derivative of the polynomial through the contents at the @p times,
    /// at the last of them, balances the forces.
    Vector
    bdf_step(const std::vector<double> &times, const Vector *earlier) const
    {
      const std::size_t order = times.size() - 1;
      return solve({times.back()}, earlier[order - 1],
                   [&](const Steps &last, std::size_t /*k*/)
                   {
                     Vector r = forces(times.back(), last[0]);
                     for (std::size_t j = 0; j < order; ++j)
                     {
                       double weight = 1 / (times[j] - times.back());
                       for (std::size_t k = 0; k < order; ++k)
                         weight *= k == j ? 1 :
                                            (times.back() - times[k]) /
                                              (times[j] - times[k]);
                       r.add(weight, content(times[j], earlier[j]), -weight,
                             content(times.back(), last[0]));
                     }
                     return r;
                   })[0];
    }

    Steps
    loop(const Data &data) const
    {
      std::vector<double> times{0};
      for (unsigned int k = 1; k <= data.n_steps; ++k)
        times.push_back(data.times.empty() ?
                          data.final_time * k / data.n_steps :
                          data.times[k - 1]);
      const Scheme &scheme = data.scheme;
      const bool is_bdf = scheme.family() == Scheme::Family::bdf;
      const double parameter =
        scheme.parameters().empty() ? 0 : scheme.parameters()[0];
      const auto order = static_cast<std::size_t>(parameter);
      const ParaDiag::ButcherTableau tableau =
        is_bdf ? Scheme::radau_iia(3).tableau() :
        scheme.family() == Scheme::Family::theta ?
                 ParaDiag::ButcherTableau{{{0, 0}, {1 - parameter, parameter}},
                                          {1 - parameter, parameter},
                                          {0, 1}} :
                 scheme.tableau();
      Steps steps{problem->u0};
      for (std::size_t k = 1; k < times.size(); ++k)
        steps.push_back(
          is_bdf && k >= order ?
            bdf_step({&times[k - order], &times[k] + 1}, &steps[k - order]) :
            runge_kutta_step(tableau, times[k - 1], times[k] - times[k - 1],
                             steps.back()));
      return {steps.begin() + 1, steps.end()};
    }

    /// The Jacobian is only about right.
    Stepper
    stepper(const Data &data)
    {
      Stepper result(data);
      result.reinit(problem->mass, problem->stiffness);
      result.boundary_values = [](const double t, BoundaryMap &g)
      { g[0] = wall(t); };
      result.nonlinear_term = react;
      result.storage_term = store;
      capacity.reinit(problem->pattern);
      result.set_storage_jacobian(capacity,
                                  [this](const double t, const Vector &u)
                                  {
                                    for (unsigned int i = 0; i < size; ++i)
                                      capacity.diag_element(i) =
                                        (1 + t / 2) * (1 + u[i] * u[i]);
                                  });
      return result;
    }

    std::unique_ptr<Problem> problem;
    SparseMatrix capacity;
  };

  template <int dim>
  double
  integral_of(const Meshed<dim> &space,
              const Vector &u,
              const std::function<double(double)> &law)
  {
    dealii::FEValues<dim> values(space.dofs.get_fe(), space.quadrature,
                                 dealii::update_values |
                                   dealii::update_JxW_values);
    std::vector<double> at_points(space.quadrature.size());
    double sum = 0;
    for (const auto &cell : space.dofs.active_cell_iterators())
    {
      values.reinit(cell);
      values.get_function_values(u, at_points);
      for (const unsigned int q : values.quadrature_point_indices())
        sum += law(at_points[q]) * values.JxW(q);
    }
    return sum;
  }

  /// Checks that every step of a @p stepper, which ends at t = 1, holds what
  /// has flowed in at this @p rate.
  template <int dim>
  Outcome
  check_content(const Meshed<dim> &space,
                Stepper &stepper,
                const Vector &u0,
                const std::function<double(double)> &law,
                const double rate,
                const Data &data)
  {
    const double promise = data.scheme.accuracy() > 0 ? data.scheme.accuracy() :
                                                        100 * data.tolerance;
    Outcome outcome = run_from(stepper, u0);
    double worst = 0;
    for (std::size_t k = 0; k < outcome.steps.size(); ++k)
      worst =
        std::max(worst, std::abs(integral_of(space, outcome.steps[k], law) -
                                 integral_of(space, u0, law) -
                                 rate * static_cast<double>(k + 1) /
                                   static_cast<double>(outcome.steps.size())));
    BOOST_TEST(worst < promise / 10 * rate, worst / rate << '\n'
                                                         << outcome.report);
    BOOST_TEST(outcome.report.error <= promise, outcome.report);

    return outcome;
  }
} // namespace

BOOST_AUTO_TEST_CASE(each_scheme_weights_it_like_the_mass)
{
  for (const double mass : {0., 0.7})
  {
    StoringChain chain(mass);
    for (const Scheme &scheme :
         {Scheme::backward_euler(), Scheme::crank_nicolson(), Scheme::theta(0),
          Scheme::bdf(2), Scheme::bdf(4), Scheme::dirk3(), Scheme::radau_iia(2),
          Scheme::gauss(2), Scheme::from_name("RK_CLASSIC_FOURTH_ORDER")})
      for (const Data &steps : {make_data(scheme, 40),
                                with_unequal_steps(make_data(scheme, 24), 5)})
      {
        const Steps expected = chain.loop(steps);
        for (const Method method : all_methods)
        {
          Data data = steps;
          data.method = method;
          Stepper stepper = chain.stepper(data);
          const Outcome outcome = run_from(stepper, chain.problem->u0);
          BOOST_TEST_INFO_SCOPE(mass << ' ' << scheme.name() << '\n'
                                     << outcome.report);
          BOOST_TEST(distance(outcome.steps, expected) < 1e-6);
          BOOST_TEST(outcome.report.error < 1e-6);
        }
      }
  }
}

BOOST_AUTO_TEST_CASE(a_resumed_run_stores_what_the_earlier_states_did)
{
  StoringChain chain(0);
  const Data data = make_data(Scheme::bdf(3), 40);
  Stepper stepper = chain.stepper(data);
  Vector u = chain.problem->u0;
  stepper.set_interval(0, 0.25, 10);
  stepper.solve(u);
  stepper.resume(stepper.restart_data());
  stepper.set_interval(0.25, 1, 30);
  stepper.solve(u);
  BOOST_TEST(distance({u}, {chain.loop(data).back()}) < 1e-6);

  // Without it the stepper is linear again, and has the user's M alone.
  StoringChain heavy(1);
  Stepper reused = heavy.stepper(data);
  reused.solve(u = heavy.problem->u0);
  reused.storage_term = nullptr;
  check_contains(message_of([&] { reused.solve(u); }), "no storage_term");
  reused.clear_jacobian();
  Stepper fresh = heavy.stepper(data);
  fresh.storage_term = nullptr;
  fresh.clear_jacobian();
  BOOST_TEST(distance(run_from(reused, heavy.problem->u0).steps,
                      run_from(fresh, heavy.problem->u0).steps) == 0);
}

BOOST_AUTO_TEST_CASE(an_accuracy_is_kept)
{
  for (const double mass : {0., 0.7})
  {
    StoringChain chain(mass);
    const Steps fine = chain.loop(make_data(Scheme::radau_iia(3), 100));
    Steps expected;
    for (std::size_t k = 9; k < fine.size(); k += 10)
      expected.push_back(fine[k]);
    for (const double accuracy : {1e-4, 1e-8})
    {
      Stepper stepper =
        chain.stepper(make_data(Scheme::adaptive(accuracy), 10));
      BOOST_TEST(distance(run_from(stepper, chain.problem->u0).steps,
                          expected) < accuracy);
    }
  }

  // The state is a straight line, whose own differences show no error at all.
  const auto problem = make_problem(FullMatrix(1), FullMatrix(1));
  Stepper stepper(make_data(Scheme::adaptive(1e-7), 5));
  stepper.reinit(problem->mass, problem->stiffness);
  stepper.storage_term = [](const double t, const Vector &u, Vector &s)
  { s[0] = u[0] + std::sin(300 * t); };
  SparseMatrix one(problem->pattern);
  stepper.set_storage_jacobian(one, [&](double /*t*/, const Vector & /*u*/)
                               { one.set(0, 0, 1); });
  stepper.add_source(Vector({1.}), [](const double t)
                     { return 1 + 300 * std::cos(300 * t); });
  BOOST_TEST(std::abs(run_from(stepper, Vector({1.})).u[0] - 2) < 1e-7);
}

BOOST_AUTO_TEST_CASE(a_seed_that_grows_is_followed)
{
  // With S = u the small field obeys u' = 30 u (1 - u), and the steps are those
  // of M = I.
  System system(2);
  system.stiffness(0, 0) = 1;
  system.u0 = Vector({1., 1e-13});
  system.term =
    [](double /*t*/, const Vector &u, Vector &n, FullMatrix *const jacobian)
  {
    n[1] += 30 * u[1] * (u[1] - 1);
    if (jacobian != nullptr)
      (*jacobian)(1, 1) += 30 * (2 * u[1] - 1);
  };
  for (const Method method : {Method::automatic, Method::projection})
  {
    const Data data = make_data({}, 400, 0, method);
    System storing = system;
    storing.mass *= 0.6;
    const Outcome outcome =
      run(storing, data,
          [](Stepper &stepper)
          {
            stepper.storage_term = [](double /*t*/, const Vector &u, Vector &s)
            { s.equ(0.4, u); };
          });
    BOOST_TEST(distance(outcome.steps, newton_loop(system, data)) < 1e-6,
               outcome.report);
  }
}

BOOST_AUTO_TEST_CASE(a_melting_front_conserves_the_energy)
{
  // Ice in kelvins that melts within a tenth of one, heated through one wall.
  const auto enthalpy = [](const double u)
  { return u + 160 * std::clamp((u - 273.1) / 0.1, 0., 1.); };
  const auto melt = [&](const auto &space, const Data &data)
  {
    BOOST_TEST_INFO_SCOPE(data.scheme.name() << ' ' << to_string(data.method));
    Stepper stepper(data);
    stepper.reinit(space.zero, space.laplace);
    stepper.add_storage(space.dofs, space.quadrature,
                        [=](const double u, const auto & /*at*/)
                        { return enthalpy(u); });
    stepper.add_boundary_reaction(
      space.dofs, space.face_quadrature,
      [](double /*u*/, const auto &at) {
        return -80 - 160 * (at.point.dimension - 1) * (at.point.norm() - 0.5);
      },
      {0});
    const Outcome outcome = check_content(
      space, stepper, space.interpolate([](const auto & /*p*/) { return 268; }),
      enthalpy, 80, data);
    BOOST_TEST(outcome.u.linfty_norm() > 290);
    BOOST_TEST(*std::min_element(outcome.u.begin(), outcome.u.end()) < 273.15);
    return outcome.steps;
  };
  const Meshed<2> square(16);
  melt(square, make_data({}, 100));
  melt(square, make_data(Scheme::bdf(2), 100, 0, Method::projection));
  const Meshed<1> bar(16);
  melt(bar, make_data(Scheme::dirk3(), 100));
  Data fine = make_data(Scheme::bdf(2), 20000);
  fine.output_interval = 2000;
  BOOST_TEST(distance(melt(bar, make_data(Scheme::adaptive(1e-3), 10)),
                      melt(bar, fine)) < 1e-3);
}

BOOST_AUTO_TEST_CASE(an_infiltration_conserves_the_water)
{
  // Richards' equation for the head, after van Genuchten and Mualem, with rain
  // on a dry column whose closed bottom is saturated.
  const auto saturation = [](const double head)
  { return head < 0 ? 1 / std::sqrt(1 + 100 * head * head) : 1; };
  const auto water = [=](const double head)
  { return 0.1 + 0.3 * saturation(head); };
  const Meshed<1> column(100);
  for (const Scheme &scheme : {Scheme::backward_euler(), Scheme::bdf(2),
                               Scheme::radau_iia(2), Scheme::adaptive(1e-3)})
  {
    BOOST_TEST_INFO_SCOPE(scheme.name());
    const Data data = make_data(scheme, 200);
    Stepper stepper(data);
    stepper.reinit(column.zero, column.zero);
    stepper.add_storage(column.dofs, column.quadrature,
                        [=](const double head, const auto & /*at*/)
                        { return water(head); });
    stepper.add_flux(
      column.dofs, column.quadrature,
      [=](const double head, const dealii::Tensor<1, 1> &gradient,
          const auto & /*at*/)
      {
        const double s = saturation(head);
        return std::sqrt(s) * std::pow(1 - std::sqrt(1 - s * s), 2) *
               (gradient + dealii::Tensor<1, 1>({1.}));
      });
    stepper.add_boundary_reaction(
      column.dofs, column.face_quadrature,
      [](double /*head*/, const auto & /*at*/) { return -0.12; }, {1});
    const Vector u0 =
      column.interpolate([](const dealii::Point<1> &p) { return 0.1 - p[0]; });
    BOOST_TEST(check_content(column, stepper, u0, water, 0.12, data).u[100] >
               -0.1);
  }
}

BOOST_AUTO_TEST_CASE(a_state_near_zero_has_its_capacity_beside_a_constant)
{
  // An enthalpy of kelvins, for a state in degrees Celsius that a source t
  // heats uniformly.
  const auto enthalpy = [](const double u)
  { return (u + 273.15) * (1 + (u + 273.15) / 1000); };
  const Meshed<2> square(3);
  for (const double start : {0., 1e-320, 1e-14, 1e-6})
    for (const double constant : {0., enthalpy(0)})
      for (const Scheme &scheme :
           {Scheme::crank_nicolson(), Scheme::adaptive(1e-5)})
      {
        BOOST_TEST_INFO_SCOPE(start << ' ' << constant << ' ' << scheme.name());
        Stepper stepper(make_data(scheme, 10));
        stepper.reinit(square.zero, square.laplace);
        stepper.add_storage(square.dofs, square.quadrature,
                            [=](const double u, const auto & /*at*/)
                            { return enthalpy(u) - constant; });
        stepper.add_reaction(square.dofs, square.quadrature,
                             [](double /*u*/, const auto &at)
                             { return -200 * at.time; });
        const Outcome outcome =
          run_from(stepper, square.interpolate([=](const auto & /*p*/)
                                               { return start; }));
        BOOST_TEST(std::abs(enthalpy(outcome.u[5]) - enthalpy(start) - 100) <
                   1e-3);
        BOOST_TEST(outcome.report.n_factorizations < 1000U);
        BOOST_TEST(outcome.report.notes.empty());
      }
}

BOOST_AUTO_TEST_CASE(a_steep_isotherm_is_solved_to_every_digit)
{
  // Langmuir's, whose steps are so ill-conditioned that no update is rounding.
  const auto sorbed = [](const double u)
  { return u + 1e5 * u / (1 + 1e5 * std::abs(u)); };
  const Meshed<2> square(8);
  const Data data = make_data({}, 40);
  Stepper stepper(data);
  stepper.reinit(square.zero, square.laplace);
  stepper.add_storage(square.dofs, square.quadrature,
                      [=](const double u, const auto & /*at*/)
                      { return sorbed(u); });
  stepper.add_boundary_reaction(
    square.dofs, square.face_quadrature,
    [](double /*u*/, const auto & /*at*/) { return -1.5; }, {0});
  // The carried error depends on the rounding here, and may earn a note.
  const Outcome outcome = run_from(stepper, Vector(square.dofs.n_dofs()));
  BOOST_TEST(std::abs(integral_of(square, outcome.u, sorbed) - 1.5) < 1.5e-7);
}

BOOST_AUTO_TEST_CASE(misuse_is_named)
{
  StoringChain chain(0);
  for (const Scheme &scheme : {Scheme::newmark(), Scheme::caputo(0.5)})
  {
    Stepper stepper = chain.stepper(make_data(scheme, 4));
    check_contains(
      message_of(
        [&]
        { run_from(stepper, chain.problem->u0, scheme.is_second_order()); }),
      "need an equation of first order");
  }
  Stepper stepper = chain.stepper(make_data(Scheme::gauss(2), 4));
  stepper.clear_jacobian();
  check_contains(message_of([&] { run_from(stepper, chain.problem->u0); }),
                 "M + dS/du");

  Stepper blind = chain.stepper(make_data({}, 4));
  blind.clear_jacobian();
  blind.reinit(chain.problem->mass, chain.problem->mass);
  check_contains(message_of([&] { run_from(blind, chain.problem->u0); }),
                 "set_storage_jacobian()");

  Stepper spoilt = chain.stepper(make_data({}, 4));
  spoilt.storage_term = [](double /*t*/, const Vector & /*u*/, Vector &s)
  { s[2] = std::nan(""); };
  check_contains(message_of([&] { run_from(spoilt, chain.problem->u0); }),
                 "storage_term gives a NaN");
  spoilt.storage_term = [](double /*t*/, const Vector & /*u*/, Vector &s)
  { s.reinit(2); };
  check_contains(message_of([&] { run_from(spoilt, chain.problem->u0); }),
                 "storage_term has resized");
}

BOOST_AUTO_TEST_SUITE_END()
