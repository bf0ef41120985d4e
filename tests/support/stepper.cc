#include "support/stepper.h"

template class ParaDiag::TimeStepper<Tests::Vector>;

namespace Tests
{
  std::vector<Method>
  methods_for(const Scheme &scheme)
  {
    std::vector<Method> methods;
    for (const Method method : all_methods)
      if (method != Method::low_rank_update ||
          scheme.family() != Scheme::Family::caputo)
        methods.push_back(method);
    return methods;
  }

  Data
  make_data(const Scheme &scheme,
            const unsigned int n_steps,
            const unsigned int steps_per_window,
            const Method method)
  {
    Data data;
    data.scheme = scheme;
    data.n_steps = n_steps;
    data.steps_per_window = steps_per_window;
    data.method = method;
    return data;
  }

  void
  connect(Stepper &stepper, const Problem &problem)
  {
    stepper.clear_sources();
    for (const Problem::Source &source : problem.sources)
      stepper.add_source(source.load, source.amplitude);
    stepper.right_hand_side = problem.right_hand_side;
    stepper.boundary_values = nullptr;
    if (const Problem::Nonlinearity &term = problem.nonlinearity; term.phi)
    {
      stepper.nonlinear_term = [&term](const double t, const Vector &u,
                                       Vector &n) { term.evaluate(t, u, n); };
      if (term.slope)
        stepper.set_jacobian(term.scratch,
                             [&term](const double t, const Vector &u)
                             { term.differentiate(t, u, term.scratch); });
    }
    if (problem.boundary_function || problem.boundary_map)
      stepper.boundary_values = [&problem](const double t, BoundaryMap &g)
      { g = problem.boundary_values(t); };
  }

  Stepper
  make_stepper(const Problem &problem, const Data &data)
  {
    Stepper stepper(data);
    stepper.reinit(problem.mass, problem.stiffness, problem.constraints);
    if (!problem.damping.empty())
      stepper.set_damping(problem.damping);
    connect(stepper, problem);
    return stepper;
  }

  Outcome
  run(Stepper &stepper, const Problem &problem, const bool second_order)
  {
    Outcome outcome{{}, problem.u0, problem.v0, {}};
    stepper.output_step =
      [&](double /*t*/, const Vector &u, unsigned int /*step*/)
    { outcome.steps.push_back(u); };
    outcome.report = second_order ? stepper.solve(outcome.u, outcome.v) :
                                    stepper.solve(outcome.u);
    stepper.output_step = nullptr;
    return outcome;
  }

  Outcome
  run(const Problem &problem, const Data &data)
  {
    Stepper stepper = make_stepper(problem, data);
    return run(stepper, problem, data.scheme.is_second_order());
  }

  void
  check_every_method(const Problem &problem, Data data, const Steps &reference)
  {
    for (const Method method : methods_for(data.scheme))
      BOOST_TEST_CONTEXT(to_string(method)
                         << ", " << data.scheme.name() << ", " << data.n_steps
                         << " steps, windows of " << data.steps_per_window)
      {
        data.method = method;
        try
        {
          const Outcome outcome = run(problem, data);
          BOOST_TEST_INFO(outcome.report);
          BOOST_TEST(distance(outcome.steps, reference) <=
                     100 * data.tolerance);
          BOOST_TEST(distance({outcome.u}, {outcome.steps.back()}) == 0);
          BOOST_TEST((outcome.report.method == method) ==
                     (method != Method::automatic));
          BOOST_TEST_MESSAGE("distance "
                             << distance(outcome.steps, reference)
                             << ", residual " << outcome.report.residual
                             << ", iterations " << outcome.report.n_iterations
                             << ", basis " << outcome.report.basis_size);
        }
        catch (const std::exception &error)
        {
          BOOST_ERROR(error.what());
        }
      }
  }

  void
  check_every_method(const Problem &problem, const Data &data)
  {
    check_every_method(problem, data, plain_loop(problem, data));
  }

  Data
  with_unequal_steps(Data data, const unsigned int n_equal)
  {
    double sum = 0;
    for (unsigned int k = 0; k < data.n_steps; ++k)
    {
      const unsigned int size = 2 + k / n_equal % 3;
      data.times.push_back(sum += size);
    }
    for (double &t : data.times)
      t = data.initial_time + t / sum * (data.final_time - data.initial_time);
    return data;
  }

  void
  check_contains(const std::string &message, const std::string &part)
  {
    BOOST_TEST(message.find(part) != std::string::npos,
               '"' << message << "\" contains \"" << part << '"');
  }
} // namespace Tests
