// Policy and the methods, called as a nonlinear iteration would call them.

#include "linalg/dense.h"
#include "policy/policy.h"
#include "problem/compression.h"
#include "support/stepper.h"

#include <paradiag/matrix_equation.h>

namespace
{
  using namespace ParaDiag::internal;
  using ParaDiag::Method;

  constexpr std::size_t n_rows = 20;
  constexpr std::size_t n_steps = 200;

  /// F(X) = 1 + X, so that the fixed point solves u' + (A - 1) u = 1.
  class Feedback : public Load
  {
  public:
    Matrix
    dense(const Solution *x) const override
    {
      Matrix f = x != nullptr ? expanded({}, *x, 1) : Matrix(n_rows, n_steps);
      std::for_each(f.column(0), f.column(n_steps),
                    [](double &entry) { ++entry; });
      return f;
    }

    Factored
    factored(const Solution *x, const Compression &compression) const override
    {
      const Matrix f = dense(x);
      return compress({}, stream_of(f, 0, n_steps), compression);
    }
  };
} // namespace

BOOST_AUTO_TEST_SUITE(outer_iteration)

BOOST_AUTO_TEST_CASE(a_load_follows_the_guess_from_which_a_method_starts)
{
  const auto problem = Tests::make_difference_problem(n_rows);
  const auto pencil = ParaDiag::make_pencil(problem->mass, problem->stiffness);
  problem->stiffness.add(-1, problem->mass);
  problem->right_hand_side = [](double /*t*/, Tests::Vector &f) { f = 1; };
  Tests::Data data = Tests::make_data({}, n_steps);
  const Tests::Steps reference = plain_loop(*problem, data);

  const WindowEquation equation{
    Symbol(std::vector{1. * n_steps, -1. * n_steps}), Symbol(std::vector{1.})};
  for (const Method method : Tests::all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      data.method = method;
      Workspace workspace(*pencil, {});
      PhaseClock clock;
      const WindowOperator lhs{workspace.solvers, workspace.grid, equation,
                               clock};
      Policy policy(workspace, lhs, data, {n_steps, 0, n_steps, 0});
      const Feedback load;
      Solution x{Matrix(n_rows, n_steps), {}};
      for (int round = 0; round < 14; ++round)
      {
        auto outcome = policy.solve({load, n_steps, 0, {}, {}, {}, &x});
        if (auto *const solution = std::get_if<Solution>(&outcome))
          x = std::move(*solution);
      }

      const Matrix states = expanded({}, x, 1);
      Tests::Steps steps;
      for (std::size_t k = 0; k < n_steps; ++k)
        steps.emplace_back(states.column(k), states.column(k + 1));
      BOOST_TEST(Tests::distance(steps, reference) < 1e-6);
      // The last guess is good enough already.
      BOOST_TEST(x.counts.n_iterations == 0);
    }
}

BOOST_AUTO_TEST_SUITE_END()
