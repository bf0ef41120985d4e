// Operators, and pencils that leave some solves to the library's iterations.

#include "support/stepper.h"

#include <paradiag/matrix_equation.h>

BOOST_AUTO_TEST_SUITE(iterative)

using namespace Tests;

namespace
{
  using Operators = ParaDiag::Operators<Vector>;

  /// With hanging nodes and cold walls.
  std::unique_ptr<Problem>
  make_cold_problem(const Mesh &mesh)
  {
    auto problem = make_general_problem(mesh);
    problem->boundary_function = nullptr;
    dealii::AffineConstraints<double> all;
    for (const Index i : problem->boundary)
      all.add_line(i);
    all.merge(problem->constraints, decltype(all)::right_object_wins);
    all.close();
    problem->constraints.copy_from(all);
    all.distribute(problem->u0);
    all.distribute(problem->v0);
    return problem;
  }

  /// Condensed as those of MatrixFree are, with SSOR.
  Operators
  operators_of(const Problem &problem, const bool symmetric)
  {
    const auto condensed = [&](const SparseMatrix &matrix)
    {
      return [&](Vector &y, const Vector &x)
      {
        Vector distributed = x;
        problem.constraints.distribute(distributed);
        matrix.vmult(y, distributed);
        problem.constraints.condense(y);
      };
    };
    const auto preconditioner = [&](const double a, const double b)
    {
      BOOST_TEST((a >= 0 && b >= 0));
      const auto sum = std::make_shared<SparseMatrix>(problem.pattern);
      sum->add(a, problem.mass);
      sum->add(b, problem.stiffness);
      problem.constraints.condense(*sum);
      return [sum](Vector &y, const Vector &x)
      { sum->precondition_SSOR(y, x); };
    };
    return {condensed(problem.mass), condensed(problem.stiffness), symmetric,
            preconditioner};
  }

  Outcome
  run_on(const Operators &operators, const Problem &problem, const Data &data)
  {
    Stepper stepper(data);
    stepper.reinit(operators, problem.u0, problem.constraints);
    connect(stepper, problem);
    return run(stepper, problem, data.scheme.is_second_order());
  }

  class RealPencil : public ParaDiag::Pencil
  {
  public:
    explicit RealPencil(const Problem &problem)
      : inner(ParaDiag::make_pencil(problem.mass, problem.stiffness))
    {
    }

    std::size_t
    local_size() const override
    {
      return inner->local_size();
    }

    void
    apply_mass(const ParaDiag::Block<const double> x,
               const ParaDiag::Block<double> y) const override
    {
      inner->apply_mass(x, y);
    }

    void
    apply_stiffness(const ParaDiag::Block<const double> x,
                    const ParaDiag::Block<double> y) const override
    {
      inner->apply_stiffness(x, y);
    }

    using Pencil::factorize;
    std::unique_ptr<ParaDiag::Factorization<double>>
    factorize(const double a, const double b) const override
    {
      return inner->factorize(a, b);
    }

    Properties
    properties() const override
    {
      return inner->properties();
    }

  private:
    const std::unique_ptr<Pencil> inner;
  };
} // namespace

BOOST_AUTO_TEST_CASE(operators_match_the_loop_by_every_method)
{
  for (const double wind : {0, 10})
    for (const Scheme &scheme :
         {Scheme::crank_nicolson(), Scheme::bdf(3), Scheme::dirk3(),
          Scheme::newmark(), Scheme::caputo(0.5)})
    {
      Mesh mesh{2, 3, 1};
      mesh.wind = scheme.is_second_order() ? 0 : wind;
      const auto problem = make_cold_problem(mesh);
      const Steps reference = plain_loop(*problem, make_data(scheme, 12));
      for (const Method method : methods_for(scheme))
        BOOST_TEST_CONTEXT(scheme.name()
                           << ", " << to_string(method) << ", wind " << wind)
        {
          const Outcome outcome =
            run_on(operators_of(*problem, wind == 0), *problem,
                   make_data(scheme, 12, 7, method));
          BOOST_TEST(promised_distance(outcome.steps, reference, problem->u0) <
                     1e-6);
        }
    }
}

BOOST_AUTO_TEST_CASE(rough_solves_keep_the_promise_with_any_preconditioner)
{
  for (const double contrast : {1., 1e4})
    for (const Scheme &scheme :
         {Scheme::backward_euler(), Scheme::crank_nicolson()})
    {
      Mesh mesh{2, 4, 1};
      mesh.coefficient = [=](const Point &p) {
        return p.distance({0.5, 0.5, 0}) < 0.25 ? contrast : 1;
      };
      const auto problem = make_cold_problem(mesh);
      const Steps reference = plain_loop(*problem, make_data(scheme, 400));
      Operators none = operators_of(*problem, true);
      none.preconditioner = nullptr;
      Operators indefinite = none;
      indefinite.preconditioner =
        [good = operators_of(*problem, true).preconditioner](const double a,
                                                             const double b)
      {
        return [inverse = good(a, b)](Vector &y, const Vector &x)
        {
          inverse(y, x);
          y[y.size() / 2] *= -1;
        };
      };
      for (const Operators &operators :
           {operators_of(*problem, true), none, indefinite})
        for (const Method method : {Method::projection, Method::sequential})
          BOOST_TEST_CONTEXT(scheme.name() << ", " << to_string(method)
                                           << ", contrast " << contrast)
          {
            const Outcome outcome =
              run_on(operators, *problem, make_data(scheme, 400, 0, method));
            BOOST_TEST_INFO(outcome.report);
            BOOST_TEST(
              promised_distance(outcome.steps, reference, problem->u0) < 1e-6);
          }
    }
}

BOOST_AUTO_TEST_CASE(projection_and_a_good_start_save_preconditioner_calls)
{
  const auto problem = make_cold_problem({2, 4});
  problem->right_hand_side = nullptr;
  Operators operators = operators_of(*problem, true);
  unsigned int n_calls = 0;
  operators.preconditioner =
    [&, make = operators.preconditioner](const double a, const double b)
  {
    return [&, inverse = make(a, b)](Vector &y, const Vector &x)
    {
      ++n_calls;
      inverse(y, x);
    };
  };
  constexpr unsigned int n_steps = 2000;
  BOOST_TEST(
    (run_on(operators, *problem, make_data({}, n_steps)).report.method ==
     Method::projection));
  BOOST_TEST(std::exchange(n_calls, 0) < n_steps / 4);

  // From zero, a step takes about ten.
  run_on(operators, *problem, make_data({}, n_steps, 0, Method::sequential));
  BOOST_TEST(n_calls < 3 * n_steps);
}

BOOST_AUTO_TEST_CASE(a_pencil_needs_no_complex_solver)
{
  const auto problem = make_general_problem({2, 2});
  problem->boundary_function = nullptr;
  const RealPencil pencil(*problem);
  for (const Scheme &scheme : {Scheme::backward_euler(), Scheme::radau_iia(3)})
    for (const Method method : all_methods)
      BOOST_TEST_CONTEXT(scheme.name() << ", " << to_string(method))
      {
        const Data data = make_data(scheme, 16, 0, method);
        Stepper stepper(data);
        stepper.reinit(pencil);
        connect(stepper, *problem);
        BOOST_TEST(distance(run(stepper, *problem).steps,
                            plain_loop(*problem, data)) < 1e-6);
      }
}

BOOST_AUTO_TEST_CASE(a_stalled_solver_throws_with_its_figures)
{
  const auto problem = make_cold_problem({2, 3});
  Operators blind = operators_of(*problem, true);
  blind.preconditioner = [](double /*a*/, double /*b*/)
  {
    return [](Vector &y, const Vector &x)
    { std::copy_n(x.begin(), x.size() / 2, y.begin()); };
  };
  for (const Method method : all_methods)
  {
    Stepper stepper(make_data({}, 200, 0, method));
    stepper.reinit(blind, problem->u0, problem->constraints);
    Vector u = problem->u0;
    check_contains(
      message_of<ParaDiag::NoConvergence>([&] { stepper.solve(u); }),
      "relative residual is");
    BOOST_TEST(distance({u}, {problem->u0}) == 0);
  }
}

BOOST_AUTO_TEST_CASE(operators_and_backends_that_cannot_be_used)
{
  Mesh mesh;
  mesh.wind = 10;
  const auto problem = make_cold_problem(mesh);
  const auto message = [&](const Operators &operators)
  { return message_of([&] { run_on(operators, *problem, {}); }); };
  check_contains(message({}), "Set both");
  check_contains(message(operators_of(*problem, true)),
                 "stiffness is not symmetric");
  Operators operators = operators_of(*problem, false);
  operators.preconditioner = [](double /*a*/, double /*b*/)
  { return Operators::Map(); };
  check_contains(message(operators), "empty function");
  operators.preconditioner = [](double /*a*/, double /*b*/)
  {
    return [](Vector & /*y*/, const Vector & /*x*/)
    { throw std::domain_error("out of fuel"); };
  };
  BOOST_TEST(message_of<std::domain_error>(
               [&] { run_on(operators, *problem, {}); }) == "out of fuel");
  operators.mass = [](Vector &y, const Vector & /*x*/)
  { std::fill(y.begin(), y.end(), std::nan("")); };
  check_contains(message(operators), "NaN");
  problem->constraints.set_inhomogeneity(problem->boundary[0], 1);
  check_contains(message(operators_of(*problem, false)), "homogeneous");

  Data data;
  data.backend = Backend::amg;
  check_contains(message_of([&] { run(*problem, data); }),
                 is_available(Backend::amg) ? "MPI_InitFinalize" : "MueLu");
}

BOOST_AUTO_TEST_SUITE_END()
