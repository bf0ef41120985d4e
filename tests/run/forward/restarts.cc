#include "support/system.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_tools.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/lac/dynamic_sparsity_pattern.h>
#include <deal.II/numerics/matrix_tools.h>
#include <deal.II/numerics/solution_transfer.h>
#include <deal.II/numerics/vector_tools_interpolate.h>

#include <boost/archive/text_iarchive.hpp>
#include <boost/archive/text_oarchive.hpp>
#include <boost/serialization/vector.hpp>

BOOST_AUTO_TEST_SUITE(restarts)

using namespace Tests;

namespace
{
  using RestartData = ParaDiag::RestartData<Vector>;

  /// All that one run hands to the next.
  struct Saved
  {
    template <typename Archive>
    void
    serialize(Archive &archive, unsigned int /*version*/)
    {
      archive &u &v &data.step &data.times &data.vectors;
    }

    Vector u, v;
    RestartData data;
  };

  /// The steps of the @p whole run by their numbers, if a new stepper goes on
  /// from an archive after each of the @p cuts.
  std::map<unsigned int, Vector>
  in_parts(const Problem &problem,
           const Data &whole,
           std::vector<unsigned int> cuts)
  {
    const auto time = [&](const unsigned int k)
    {
      return whole.times.empty() || k == 0 ?
               k * whole.final_time / whole.n_steps :
               whole.times[k - 1];
    };
    std::map<unsigned int, Vector> steps;
    Saved saved{problem.u0, problem.v0, {}};
    cuts.push_back(whole.n_steps);
    for (const unsigned int cut : cuts)
    {
      Stepper stepper = make_stepper(problem, whole);
      const unsigned int first = saved.data.step;
      if (whole.times.empty())
        stepper.set_interval(time(first), time(cut), cut - first);
      else
        stepper.set_times(time(first), {whole.times.begin() + first,
                                        whole.times.begin() + cut});
      stepper.output_step =
        [&](double /*t*/, const Vector &u, const unsigned int step)
      { BOOST_TEST(steps.emplace(step, u).second); };
      stepper.resume(saved.data);
      whole.scheme.is_second_order() ? stepper.solve(saved.u, saved.v) :
                                       stepper.solve(saved.u);
      saved.data = stepper.restart_data();

      std::stringstream file;
      boost::archive::text_oarchive(file) << saved;
      saved = {};
      boost::archive::text_iarchive(file) >> saved;
    }
    return steps;
  }

  void
  check_parts(const Problem &problem, const Data &whole, const double bound)
  {
    Steps steps;
    for (const auto &pair : in_parts(problem, whole, {1, 2, 3, 14, 15, 27}))
      steps.push_back(pair.second);
    BOOST_TEST_INFO(whole.scheme.name()
                    << ", " << to_string(whole.method) << ", "
                    << whole.times.size() << " times");
    BOOST_TEST(distance(steps, run(problem, whole).steps) < bound);
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_scheme_goes_on_as_one_run)
{
  for (const bool is_nonlinear : {false, true})
    for (const Scheme &scheme :
         {Scheme::crank_nicolson(), Scheme::bdf(2), Scheme::bdf(5),
          Scheme::gauss(2), Scheme::caputo(0.4), Scheme::newmark(),
          Scheme::hht(-0.1), Scheme::generalized_alpha(0.6)})
    {
      const auto problem = make_general_problem({2, 2, 1});
      if (is_nonlinear)
        add_allen_cahn(*problem, 5);
      Data data = make_data(scheme, 40, 0, Method::sequential);
      data.tolerance = 1e-11;
      check_parts(*problem, data, 1e-9);
      if (scheme.family() != Scheme::Family::caputo)
        check_parts(*problem, with_unequal_steps(data, 7), 1e-9);
      data = make_data(scheme, 40, 0, Method::projection);
      check_parts(*problem, data, 1e-6);
      if (scheme.family() == Scheme::Family::bdf)
        check_parts(*problem, with_unequal_steps(data, 2), 1e-6);
    }
}

BOOST_AUTO_TEST_CASE(damping_and_explicit_terms_go_on_too)
{
  const auto problem = make_general_problem({2, 2, 1});
  add_allen_cahn(*problem, 5);
  for (const Scheme &scheme :
       {Scheme::crank_nicolson(), Scheme::bdf(2), Scheme::bdf(3)})
  {
    Data data = make_data(scheme, 40);
    data.explicit_nonlinear_term = true;
    check_parts(*problem, data, 1e-10);
    check_parts(*problem, with_unequal_steps(data, 7), 1e-10);
  }
  const auto damped = make_general_problem({2, 2, 1});
  add_damping(*damped, 1);
  for (const Scheme &scheme : {Scheme::hht(-0.1), Scheme::newmark(),
                               Scheme::newmark(0.32, 0.6), Scheme::leap_frog()})
  {
    Data data = make_data(scheme, 40, 0, Method::sequential);
    data.stiffness_damping = 0.01;
    check_parts(*damped, data, 1e-9);
    if (scheme.family() != Scheme::Family::leap_frog)
      check_parts(*damped, with_unequal_steps(data, 7), 1e-9);
  }
}

BOOST_AUTO_TEST_CASE(steps_are_numbered_on_and_nothing_is_started_anew)
{
  const auto problem = make_general_problem({});
  for (const Scheme &scheme : {Scheme::bdf(2), Scheme::adaptive(1e-4)})
  {
    Data data = make_data(scheme, 100, 0, Method::sequential);
    data.output_interval = 20;
    std::vector<unsigned int> numbers;
    for (const auto &pair : in_parts(*problem, data, {50}))
      numbers.push_back(pair.first);
    BOOST_TEST(numbers == std::vector<unsigned int>({20, 40, 50, 60, 80, 100}),
               boost::test_tools::per_element());
  }
  Stepper stepper = make_stepper(*problem, make_data(Scheme::bdf(2), 10));
  Vector u = problem->u0;
  stepper.solve(u);
  stepper.reinit(problem->mass, problem->stiffness, problem->constraints);
  stepper.resume(stepper.restart_data());
  stepper.set_interval(1, 2, 10);
  BOOST_TEST(stepper.solve(u).n_factorizations == 1U);
  BOOST_TEST(stepper.restart_data().step == 20U);
  stepper.set_interval(2, 3, 10);
  stepper.solve(u);
  BOOST_TEST(stepper.restart_data().step == 10U);
}

BOOST_AUTO_TEST_CASE(data_that_do_not_fit_are_refused_and_kept)
{
  const auto problem = make_general_problem({});
  Stepper stepper = make_stepper(*problem, make_data(Scheme::bdf(3), 10));
  check_contains(message_of([&] { stepper.restart_data(); }),
                 "before any solve()");
  Vector u = problem->u0;
  stepper.solve(u);
  const RestartData good = stepper.restart_data();
  const auto message_for =
    [&](const Scheme &scheme, const std::function<void(RestartData &)> &spoil)
  {
    RestartData data = good;
    spoil(data);
    Stepper other = make_stepper(*problem, make_data(scheme, 10));
    other.set_interval(1, 2, 10);
    other.resume(data);
    return message_of([&] { run(other, *problem, scheme.is_second_order()); });
  };
  for (const Scheme &scheme :
       {Scheme::bdf(2), Scheme::bdf(4), Scheme::backward_euler(),
        Scheme::caputo(0.5), Scheme::hht(-0.1)})
    check_contains(message_for(scheme, [](RestartData & /*data*/) {}),
                   "do not fit the scheme");
  const Scheme scheme = Scheme::bdf(3);
  check_contains(
    message_for(scheme, [](RestartData &data) { data.vectors[1].reinit(3); }),
    "has size 3");
  check_contains(message_for(scheme, [](RestartData &data)
                             { data.vectors[0][2] = std::nan(""); }),
                 "NaN");
  check_contains(
    message_for(scheme, [](RestartData &data) { data.times[0] = 5; }),
    "must increase");

  stepper.resume(good);
  check_contains(message_of([&] { stepper.solve(u); }), "end at the time 1,");
  stepper.set_interval(1, 2, 10);
  check_contains(message_of([&] { stepper.gradient(u, {}); }), "resume()");
  stepper.solve(u);
  BOOST_TEST(stepper.restart_data().step == 20U);
}

// The space is refined, so it keeps the solution x^2 (1 - x)^2 cos(5 t), and
// the error is that of the steps alone.
BOOST_AUTO_TEST_CASE(bdf2_keeps_its_order_through_a_solution_transfer)
{
  const auto error = [](const unsigned int n_steps)
  {
    dealii::Triangulation<1> mesh;
    dealii::GridGenerator::subdivided_hyper_cube(mesh, 2);
    const dealii::FE_Q<1> element(4);
    dealii::DoFHandler<1> dofs(mesh);
    dofs.distribute_dofs(element);
    const auto shape = [&](const double of_value, const double of_curvature)
    {
      Vector x(dofs.n_dofs());
      dealii::VectorTools::interpolate(
        dofs,
        dealii::ScalarFunctionFromFunctionObject<1>(
          [=](const dealii::Point<1> &p)
          {
            return of_value * std::pow(p[0] * (1 - p[0]), 2) +
                   of_curvature * (2 - 12 * p[0] * (1 - p[0]));
          }),
        x);
      return x;
    };
    constexpr unsigned int n_parts = 4;
    Stepper stepper(make_data(Scheme::bdf(2), n_steps));
    RestartData data;
    Vector u = shape(1, 0);
    for (unsigned int part = 0; part < n_parts; ++part)
    {
      dealii::DynamicSparsityPattern couplings(dofs.n_dofs());
      dealii::DoFTools::make_sparsity_pattern(dofs, couplings);
      dealii::SparsityPattern pattern;
      pattern.copy_from(couplings);
      SparseMatrix mass(pattern);
      SparseMatrix laplace(pattern);
      dealii::MatrixCreator::create_mass_matrix(dofs, dealii::QGauss<1>(5),
                                                mass);
      dealii::MatrixCreator::create_laplace_matrix(dofs, dealii::QGauss<1>(5),
                                                   laplace);
      stepper.reinit(mass, laplace);
      stepper.right_hand_side = [&](const double t, Vector &f)
      { mass.vmult(f, shape(-5 * std::sin(5 * t), -std::cos(5 * t))); };
      stepper.set_interval(1. * part / n_parts, (part + 1.) / n_parts,
                           n_steps / n_parts);
      stepper.resume(data);
      stepper.solve(u);
      data = stepper.restart_data();

      std::vector<Vector> old = data.vectors;
      old.push_back(u);
      dealii::SolutionTransfer<1> transfer(dofs);
      mesh.begin_active()->set_refine_flag();
      mesh.prepare_coarsening_and_refinement();
      transfer.prepare_for_coarsening_and_refinement(old);
      mesh.execute_coarsening_and_refinement();
      dofs.distribute_dofs(element);
      data.vectors.assign(old.size(), Vector(dofs.n_dofs()));
#if DEAL_II_VERSION_GTE(9, 7, 0)
      transfer.interpolate(data.vectors);
#else
      transfer.interpolate(old, data.vectors);
#endif
      u = data.vectors.back();
      data.vectors.pop_back();
    }
    return (u -= shape(std::cos(5.), 0)).linfty_norm();
  };
  BOOST_TEST(std::abs(std::log2(error(400) / error(800)) - 2) < 0.1);
}

BOOST_AUTO_TEST_SUITE_END()
