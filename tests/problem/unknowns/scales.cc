// Fields of very different sizes.

#include "support/system.h"

BOOST_AUTO_TEST_SUITE(scales)

using namespace Tests;

namespace
{
  /// Two bumps of the sizes 1e5 and 1e-6, which diffuse at different speeds.
  System
  two_fields(const unsigned int width)
  {
    System system(2 * width);
    for (const auto &[first, size, diffusion] :
         {std::tuple(0U, 1e5, 0.1), {width, 1e-6, 0.003}})
    {
      add_chain(system.mass, first, width, -1. / 6);
      add_chain(system.stiffness, first, width, diffusion * width * width);
      for (unsigned int i = 0; i < width; ++i)
        system.u0[first + i] =
          size *
          std::exp(-50 *
                   std::pow(1. * i / width - (first == 0 ? 0.4 : 0.6), 2));
    }
    return system;
  }

  Steps
  second_field(Steps steps)
  {
    for (Vector &u : steps)
      u = Vector(u.begin() + u.size() / 2, u.end());
    return steps;
  }
} // namespace

BOOST_AUTO_TEST_CASE(a_small_uncoupled_field_is_not_lost)
{
  const System system = two_fields(40);
  const auto problem = make_problem(system.mass, system.stiffness);
  problem->u0 = system.u0;
  const Steps reference =
    second_field(plain_loop(*problem, make_data({}, 2000)));
  for (const Method method : all_methods)
    BOOST_TEST_CONTEXT(to_string(method))
    {
      BOOST_TEST(distance(second_field(
                            run(system, make_data({}, 2000, 0, method)).steps),
                          reference) < 1e-6);
    }
}

BOOST_AUTO_TEST_CASE(scales_extend_the_promise_to_a_small_field)
{
  constexpr unsigned int width = 12;
  System system = two_fields(width);
  Vector sizes(2 * width);
  for (unsigned int i = 0; i < width; ++i)
  {
    sizes[i] = 1e5;
    sizes[width + i] = 1e-6;
    system.stiffness(width + i, i) = -1e-11;
  }
  system.sources = {{sizes, [](const double t) { return std::sin(9 * t); }}};
  for (const bool is_nonlinear : {false, true})
    for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::newmark()})
    {
      system.term = nullptr;
      system.gives_jacobian = true;
      if (is_nonlinear)
        system.term = [](double /*t*/, const Vector &u, Vector &n,
                         FullMatrix *const jacobian)
        {
          for (unsigned int i = width; i < 2 * width; ++i)
          {
            n[i] += 1e12 * std::pow(u[i], 3);
            if (jacobian != nullptr)
              (*jacobian)(i, i) += 3e12 * u[i] * u[i];
          }
        };
      Data data = make_data(scheme, 400);
      const Steps reference = newton_loop(system, data);
      for (const Method method : all_methods)
        BOOST_TEST_CONTEXT(to_string(method) << ", " << scheme.name()
                                             << ", nonlinear " << is_nonlinear)
        {
          data.method = method;
          const Steps steps =
            run(system, data,
                [&](Stepper &stepper) { stepper.set_scales(sizes); })
              .steps;
          BOOST_TEST(distance(steps, reference) < 1e-6);
          BOOST_TEST(distance(second_field(steps), second_field(reference)) <
                     1e-6);
        }
    }
}

BOOST_AUTO_TEST_CASE(scales_change_no_answer)
{
  const auto problem = make_general_problem({2, 2, 1});
  add_damping(*problem, 2);
  const Data data = make_data(Scheme::newmark(), 30);
  const Outcome plain = run(*problem, data);
  Stepper stepper = make_stepper(*problem, data);
  stepper.set_scales(
    problem->interpolate([](const Point &p) { return 1 + 9 * p[0]; }));
  double probed = 0;
  stepper.add_probe(problem->u0,
                    [&](double /*t*/, const double value) { probed = value; });
  const Outcome scaled = run(stepper, *problem, true);
  BOOST_TEST(distance(scaled.steps, plain.steps) < 1e-9);
  BOOST_TEST(distance({scaled.v}, {plain.v}) < 1e-9);
  BOOST_TEST(std::abs(probed / (problem->u0 * plain.u) - 1) < 1e-9);
}

BOOST_AUTO_TEST_CASE(scales_that_cannot_be_used)
{
  const auto problem = make_problem({2, 1});
  Stepper stepper = make_stepper(*problem, {});
  Vector sizes(problem->size());
  check_contains(message_of([&] { stepper.set_scales(sizes); }), "positive");
  check_contains(message_of([&] { stepper.set_scales(Vector(2)); }), "size 2");
  check_contains(message_of([&] { Stepper().set_scales(sizes); }),
                 "before reinit");
}

BOOST_AUTO_TEST_SUITE_END()
