// Every part of a Gradient against central differences of plain steps.

#include "support/loops.h"
#include "support/misfit.h"
#include "support/random.h"
#include "support/stepper.h"
#include "support/system.h"
#include "support/tally.h"
#include "support/with_mpi.h"

#include <boost/test/unit_test.hpp>

BOOST_AUTO_TEST_SUITE(gradients)

using namespace Tests;

namespace
{
  using Gradient = ParaDiag::Gradient<Vector>;

  enum class Part
  {
    initial_state,
    initial_velocity,
    amplitude,
    coefficient,
    stiffness,
    mass,
    damping
  };

  double
  wiggle(const double t)
  {
    return 1 + std::sin(23 * t);
  }

  /// A problem with a Misfit, and a direction in which to change each Part.
  struct Experiment
  {
    Experiment(std::unique_ptr<Problem> given, Data settings, Random &random)
      : problem(std::move(given))
      , data(std::move(settings))
      , change(problem->pattern)
      , direction(random.vector(problem->size(), 1))
      , probes{random.vector(problem->size(), 1), Vector(problem->size())}
    {
      data.matrices = Matrices::raw;
      probes[1][problem->size() / 2] = 1;
      for (auto &entry : change)
        entry.value() = random.between(-0.5, 1);
    }

    /// A relative change of each entry of a @p matrix, which is not symmetric.
    void
    fill_change(const SparseMatrix &matrix, SparseMatrix &result) const
    {
      result.reinit(problem->pattern);
      for (const auto &entry : matrix)
        result.set(entry.row(), entry.column(),
                   entry.value() * change.el(entry.row(), entry.column()) / 50);
    }

    /// J after a change of this @p size in a @p part; and its @p gradient, by
    /// the method of the data, if that is asked for.
    double
    evaluate(const Part part,
             const double size,
             Gradient *const gradient = nullptr) const
    {
      const auto size_of = [=](const Part other)
      { return other == part ? size : 0; };
      const auto changed = [&](const SparseMatrix &matrix, const Part which)
      {
        auto result = std::make_unique<SparseMatrix>();
        fill_change(matrix, *result);
        *result *= size_of(which);
        result->add(1, matrix);
        return result;
      };
      Data settings = data;
      if (gradient == nullptr)
      {
        settings.method = Method::sequential;
        settings.backend = Backend::automatic;
        settings.tolerance = 1e-13;
        settings.memory_limit = 0;
      }
      Stepper stepper(settings);
      stepper.reinit(*changed(problem->mass, Part::mass),
                     *changed(problem->stiffness, Part::stiffness),
                     problem->constraints);
      if (!problem->damping.empty())
        stepper.set_damping(*changed(problem->damping, Part::damping));
      if (coefficient)
        stepper.add_stiffness(
          varying, [&](const double t)
          { return coefficient(t) + size_of(Part::coefficient) * wiggle(t); });
      if (scales.size() > 0)
        stepper.set_scales(scales);
      connect(stepper, *problem);
      stepper.add_source(
        problem->load_of([](const Point &p) { return 1 + p[0]; }),
        [&](const double t) { return size_of(Part::amplitude) * wiggle(t); });

      const Misfit misfit(stepper, probes, direction, state_weight);
      Vector u = problem->u0;
      Vector v = problem->v0;
      u.add(size_of(Part::initial_state), direction);
      v.add(size_of(Part::initial_velocity), direction);
      const bool has_velocity = data.scheme.is_second_order();
      if (gradient != nullptr)
        *gradient = has_velocity ? stepper.gradient(u, v, misfit.objective) :
                                   stepper.gradient(u, misfit.objective);
      else
        has_velocity ? stepper.solve(u, v) : stepper.solve(u);
      return misfit.value;
    }

    /// Returns the gradient that it has checked.
    Gradient
    check(std::vector<double> *const errors = nullptr) const
    {
      Gradient g;
      const double value = evaluate(Part::mass, 0, &g);
      const auto by_matrix =
        [&](const Gradient::Pairs &pairs, const SparseMatrix &matrix)
      {
        SparseMatrix entries;
        fill_change(matrix, entries);
        return applied(pairs, entries);
      };
      std::map<Part, double> claims{
        {Part::initial_state, g.initial_state * direction},
        {Part::amplitude,
         summed(g.amplitudes.at(problem->sources.size()), wiggle)},
        {Part::stiffness, by_matrix(g.stiffness, problem->stiffness)},
        {Part::mass, by_matrix(g.mass, problem->mass)}};
      if (data.scheme.is_second_order())
        claims[Part::initial_velocity] = g.initial_velocity * direction;
      if (coefficient)
        claims[Part::coefficient] = summed(g.coefficients.at(0), wiggle);
      if (!problem->damping.empty())
        claims[Part::damping] = by_matrix(g.damping, problem->damping);

      for (const auto &[part, claim] : claims)
      {
        const auto difference = [&, part = part](const double size)
        { return (evaluate(part, size) - evaluate(part, -size)) / (2 * size); };
        // J is quadratic in the first three.
        const double expected = part <= Part::amplitude ?
                                  difference(1) :
                                  (4 * difference(1e-3) - difference(2e-3)) / 3;
        const double error =
          std::abs(claim - expected) / (std::abs(expected) + 1e-4 * value);
        BOOST_TEST_INFO("part " << static_cast<int>(part) << ": " << claim
                                << " for " << expected << '\n'
                                << g.report);
        BOOST_TEST(error < 1e-6);
        if (errors != nullptr)
          errors->push_back(error);
      }
      return g;
    }

    void
    add_varying(const SparseMatrix &matrix,
                std::function<double(double)> function)
    {
      varying.reinit(problem->pattern);
      varying.copy_from(matrix);
      coefficient = std::move(function);
    }

    std::unique_ptr<Problem> problem;
    Data data;
    SparseMatrix change, varying;
    std::function<double(double)> coefficient;
    Vector direction, scales;
    std::vector<Vector> probes;
    double state_weight = 0.3;
  };

  /// With each kind of stage: implicit, explicit and of zero weight.
  std::vector<Scheme>
  every_scheme()
  {
    return {Scheme::backward_euler(),
            Scheme::crank_nicolson(),
            Scheme::theta(0.7),
            Scheme::bdf(2),
            Scheme::bdf(4),
            Scheme::radau_iia(2),
            Scheme::radau_iia(3),
            Scheme::dirk3(),
            Scheme::gauss(1),
            Scheme::gauss(2),
            Scheme::runge_kutta({{{0, 0}, {0.5, 0.5}}, {0.5, 0.5}, {0, 1}}),
            Scheme::runge_kutta({{{0.4, 0}, {0.1, 0.6}}, {0, 1}, {0.4, 0.7}}),
            Scheme::newmark(),
            Scheme::newmark(0.32, 0.6),
            Scheme::hht(-0.1),
            Scheme::generalized_alpha(0.8),
            Scheme::generalized_alpha(0.3),
            Scheme::leap_frog(),
            Scheme::theta(0),
            Scheme::newmark(0, 0.5),
            Scheme::newmark(1. / 6, 0.5)};
  }

  void
  draw_steps(Data &data, const double final_time, Random &random)
  {
    data.final_time = final_time;
    const unsigned int kind =
      data.scheme.family() == Scheme::Family::leap_frog ? 0 : random.below(4);
    double t = 0;
    for (unsigned int k = 0; k < data.n_steps && kind > 1; ++k)
      data.times.push_back(
        t += kind == 2 ? std::pow(100, k / static_cast<double>(data.n_steps)) :
                         1 + k / 7 % 3);
    for (double &time : data.times)
      time *= final_time / t;
  }

  Experiment
  plate(const Data &data, const Mesh &mesh = {2, 3, 1})
  {
    Random random(0);
    return {make_general_problem(mesh), data, random};
  }
} // namespace

BOOST_AUTO_TEST_CASE(seeded_problems_agree_with_differences)
{
  const std::vector<Scheme> schemes = every_scheme();
  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  std::vector<double> errors;
  for (unsigned int seed = first;
       seed <
       first + from_environment("PARADIAG_TEST_SEEDS", 3 * schemes.size());
       ++seed)
  {
    Random random(seed);
    const Scheme &scheme = schemes[seed % schemes.size()];
    const bool is_explicit = seed % schemes.size() + 3 >= schemes.size();
    const bool has_explicit_stage =
      is_explicit || (scheme.family() == Scheme::Family::runge_kutta &&
                      scheme.tableau().c[0] == 0);
    Mesh mesh{2, 2, random.below(2)};
    mesh.wind = random.below(2) * (scheme.is_second_order() ? 0.5 : 5);
    mesh.periodic_in_x = mesh.corner_refinements == 0 && random.below(3) == 0;
    Data data = make_data(
      scheme,
      random.below(8) == 0 ? 1 + random.below(4) :
                             20 + random.below(random.below(4) == 0 ? 300 : 40),
      random.below(4) == 0 ? 1 + random.below(20) : 0,
      all_methods[random.below(random.below(4) == 0 ? all_methods.size() : 3)]);
    draw_steps(data,
               is_explicit ?
                 data.n_steps * (scheme.is_second_order() ? 3e-3 : 1e-4) :
                 0.5,
               random);
    data.output_interval = random.below(2) == 0 ? 1 : 1 + random.below(50);
    if (scheme.is_second_order())
    {
      data.mass_damping = random.below(3) == 0 ? 0.7 : 0;
      data.stiffness_damping = random.below(3) == 0 ? 1e-3 : 0;
    }

    Experiment experiment(make_general_problem(mesh), data, random);
    Problem &problem = *experiment.problem;
    if (scheme.is_second_order() && random.below(2) == 0)
      add_damping(problem, 3 * random.below(2));
    if (random.below(4) == 0)
      problem.boundary_function = nullptr;
    if (const unsigned int kind = random.below(5); kind == 0)
      experiment.add_varying(problem.stiffness, [](const double t)
                             { return t < 0.25 ? 0.1 : 0.5 + t; });
    else if (kind == 1)
      experiment.add_varying(problem.mass, [](const double t)
                             { return 5 * std::cos(9 * t); });
    else if (kind == 2 && !has_explicit_stage && random.below(2) == 0)
    {
      experiment.add_varying(problem.stiffness, [](const double t)
                             { return 10 + 9 * std::sin(5 * t); });
      problem.stiffness *= 1e-3 * random.below(2);
    }
    if (random.below(4) == 0)
      experiment.scales = problem.interpolate(
        [](const Point &p) { return p[0] < 0.4 ? 0.25 : 4; });
    experiment.state_weight = random.below(3) == 0 ? 0 : 0.3;

    BOOST_TEST_CONTEXT(
      "seed " << seed << ", " << scheme.name() << ", " << to_string(data.method)
              << ", " << data.n_steps << (data.times.empty() ? "" : " unequal")
              << " steps" << (experiment.coefficient ? ", varying" : ""))
    {
      try
      {
        experiment.check(&errors);
      }
      catch (const std::exception &error)
      {
        BOOST_ERROR(error.what());
      }
    }
  }
  print_spread("The distance from differences", errors);
}

BOOST_AUTO_TEST_CASE(a_long_run_takes_few_solves_and_pairs)
{
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::bdf(2), Scheme::radau_iia(2)})
  {
    Experiment experiment = plate(make_data(scheme, 1000), {2, 4});
    experiment.problem->right_hand_side = nullptr;
    experiment.data.output_interval = 1000;
    const Gradient g = experiment.check();
    BOOST_TEST_INFO(g.report);
    BOOST_TEST(g.report.n_solves < 700U);
    BOOST_TEST(g.stiffness.size() < 80U);
  }
}

BOOST_FIXTURE_TEST_CASE(multigrid_takes_the_transposes, WithMpi)
{
  if (!is_available(Backend::amg))
    return;
  Mesh mesh{2, 4};
  mesh.wind = 5;
  Experiment experiment = plate(make_data(Scheme::crank_nicolson(), 40), mesh);
  experiment.data.backend = Backend::amg;
  experiment.check();
}

BOOST_AUTO_TEST_CASE(unknowns_without_mass)
{
  for (const Scheme &scheme : {Scheme::backward_euler(), Scheme::theta(0.6),
                               Scheme::bdf(2), Scheme::radau_iia(2)})
    for (const Method method : {Method::sequential, Method::projection})
      for (const double constant_share : {1., 1e-4, 0.})
        BOOST_TEST_CONTEXT(scheme.name()
                           << ", " << to_string(method) << ", constant share "
                           << constant_share)
        {
          Experiment experiment =
            plate(make_data(scheme, 50, 0, method), {2, 2});
          Problem &problem = *experiment.problem;
          for (auto &entry : problem.mass)
            if (problem.points[entry.row()][0] < 0.4 ||
                problem.points[entry.column()][0] < 0.4)
              entry.value() = 0;
          if (constant_share < 1)
            experiment.add_varying(problem.stiffness,
                                   [](const double t) { return 1 + t; });
          problem.stiffness *= constant_share;
          experiment.check();
        }
}

BOOST_AUTO_TEST_CASE(condensed_matrices_have_the_pairs_of_their_raw_ones)
{
  const auto problem = make_problem({2, 3, 1});
  dealii::AffineConstraints<double> constraints;
  for (const Index i : problem->boundary)
    if (!problem->constraints.is_constrained(i))
      constraints.add_line(i);
  constraints.merge(problem->constraints);
  constraints.close();
  const Vector rough = Random(5).vector(problem->size(), 1);
  for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::newmark()})
  {
    // Condensed matrices do not see that the start breaks its constraints.
    const auto pairs_of = [&](const bool is_condensed)
    {
      std::array<SparseMatrix, 2> matrices{SparseMatrix(problem->pattern),
                                           SparseMatrix(problem->pattern)};
      matrices[0].copy_from(problem->mass);
      matrices[1].copy_from(problem->stiffness);
      Vector u = rough;
      if (is_condensed)
        for (SparseMatrix &matrix : matrices)
          constraints.condense(matrix);
      else
        constraints.distribute(u);
      Stepper stepper(make_data(scheme, 20));
      stepper.reinit(matrices[0], matrices[1], constraints);
      const Misfit misfit(stepper, {rough}, rough, 0);
      Vector v = u;
      const Gradient g = scheme.is_second_order() ?
                           stepper.gradient(u, v, misfit.objective) :
                           stepper.gradient(u, misfit.objective);
      return std::vector{applied(g.mass, problem->mass),
                         applied(g.stiffness, problem->stiffness)};
    };
    BOOST_TEST(pairs_of(true) == pairs_of(false),
               boost::test_tools::tolerance(1e-8)
                 << boost::test_tools::per_element());
  }
}

BOOST_AUTO_TEST_CASE(a_diagonalised_run_has_its_gradient)
{
  Experiment experiment = plate(make_data({}, 1, 0, Method::diagonalization));
  for (unsigned int k = 0; k < 30; ++k)
    experiment.data.times.push_back(0.01 * std::pow(1.1, k));
  experiment.check();
}

BOOST_AUTO_TEST_CASE(the_units_of_equations_and_fields_cost_no_digits)
{
  for (const auto &[weight, unit] :
       {std::pair(1e12, 1.), {1e-12, 1.}, {1e-6, 1e6}, {1e7, 1e3}})
    for (const Method method :
         {Method::sequential, Method::projection, Method::interpolation})
      BOOST_TEST_CONTEXT("weight " << weight << ", unit " << unit << ", "
                                   << to_string(method))
      {
        Experiment experiment = plate(make_data({}, 100, 0, method), {2, 4});
        Problem &problem = *experiment.problem;
        const auto on_left = [&](const double value)
        {
          return problem.interpolate([=](const Point &p)
                                     { return p[0] < 0.4 ? value : 1; });
        };
        const Vector weights = on_left(weight);
        const Vector units = on_left(unit);
        for (SparseMatrix *const matrix : {&problem.mass, &problem.stiffness})
          for (auto &entry : *matrix)
            entry.value() *= weights[entry.row()] / units[entry.column()];
        problem.right_hand_side = nullptr;
        problem.boundary_function = nullptr;
        problem.sources[0].load.scale(weights);
        problem.u0.scale(units);
        experiment.direction.scale(units);
        for (Vector &probe : experiment.probes)
          probe.scale(on_left(1 / unit));
        experiment.state_weight = 0;
        if (unit != 1)
          experiment.scales = units;
        experiment.check();
      }
}

BOOST_AUTO_TEST_CASE(an_offset_costs_no_digits)
{
  Experiment experiment = plate(make_data({}, 200, 0, Method::projection));
  experiment.problem->boundary_function = nullptr;
  const auto by_laplacian = [&](const double offset)
  {
    Stepper stepper = make_stepper(*experiment.problem, experiment.data);
    stepper.add_probe(experiment.probes[1],
                      [](double /*t*/, double /*value*/) {});
    Vector u = experiment.problem->u0;
    u.add(offset);
    const Gradient g = stepper.gradient(
      u, {[](unsigned int /*probe*/, unsigned int /*step*/) { return 1; }, {}});
    return applied(g.stiffness, experiment.problem->stiffness);
  };
  BOOST_TEST(by_laplacian(1e5) == by_laplacian(0),
             boost::test_tools::tolerance(1e-7));
}

BOOST_AUTO_TEST_CASE(noise_is_taken_again_from_checkpoints)
{
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::bdf(3), Scheme::newmark()})
    for (const bool is_unequal : {false, true})
      BOOST_TEST_CONTEXT(scheme.name() << ", unequal: " << is_unequal)
      {
        Experiment experiment = plate(make_data(scheme, 600, 20), {2, 3});
        for (unsigned int k = 1; k <= 600 && is_unequal; ++k)
          experiment.data.times.push_back((k + std::max(k, 290U) - 290) / 910.);
        experiment.problem->right_hand_side = [](const double t, Vector &f)
        { f = Random(std::lround(1e6 * t)).vector(f.size(), 0.1); };
        experiment.data.memory_limit = 400'000;
        experiment.data.output_interval = 50;
        BOOST_TEST(has_note(experiment.check().report, "checkpoints"));

        experiment.problem->right_hand_side =
          [random = Random(1)](double /*t*/, Vector &f) mutable
        { f = random.vector(f.size(), 0.1); };
        check_contains(message_of([&] { experiment.check(); }),
                       "same values each time");
      }
}

BOOST_AUTO_TEST_CASE(pairs_without_room_are_refused)
{
  Experiment experiment = plate(make_data({}, 600, 10), {2, 4});
  experiment.problem->right_hand_side = [](const double t, Vector &f)
  { f = Random(std::lround(1e6 * t)).vector(f.size(), 10); };
  // Less than the pairs need, but enough for the steps on any back end.
  experiment.data.memory_limit = 1'120'000;
  check_contains(message_of([&] { experiment.check(); }), "pairs of vectors");
}

BOOST_AUTO_TEST_SUITE_END()
