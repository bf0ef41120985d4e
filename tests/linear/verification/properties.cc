// Seeded random pencils x schemes x methods x windows.

#include "support/random.h"
#include "support/stepper.h"

BOOST_AUTO_TEST_SUITE(properties)

using namespace Tests;

namespace
{

  /// The matrices of a random weighted graph, with a skew part of the given
  /// size.
  std::unique_ptr<Problem>
  random_pencil(Random &random, const double skew, const double scale)
  {
    const unsigned int n = 1 + random.below(40);
    const double stiffness_scale = 10 * random.magnitude(2);
    FullMatrix mass(n, n);
    FullMatrix stiffness(n, n);
    for (unsigned int edge = 0; edge < 2 * n; ++edge)
    {
      const unsigned int i = edge % n;
      const unsigned int j = edge < n ? (i + 1) % n : random.below(n);
      const double volume = random.magnitude(1);
      const double conductance = stiffness_scale * random.magnitude(1.5);
      const double drift = skew * random.between(-1, 1);
      for (const auto &[row, column, sign] :
           {std::tuple(i, j, 1), std::tuple(j, i, -1)})
      {
        mass(row, row) += 2 * volume;
        mass(row, column) += volume;
        stiffness(row, row) += conductance;
        stiffness(row, column) += sign * drift - conductance;
      }
    }
    return make_problem(mass *= scale, stiffness *= scale);
  }

  void
  add_random_data(Random &random, Problem &problem, const double scale)
  {
    const unsigned int n = problem.size();
    const double size = random.magnitude(6);
    problem.u0 = random.vector(n, size);
    problem.v0 = random.vector(n, size);
    for (unsigned int count = random.below(3); count > 0; --count)
      problem.sources.push_back({random.vector(n, 10 * size * scale),
                                 [w = random.between(0, 40)](const double t)
                                 { return std::sin(w * t + 1) > 0 ? 1 : -t; }});
    if (random.below(2) == 0)
      problem.right_hand_side =
        [=, w = random.vector(n, 20)](const double t, Vector &f)
      {
        std::transform(w.begin(), w.end(), f.begin(),
                       [=](const double frequency)
                       { return 10 * size * scale * std::cos(frequency * t); });
      };
    for (unsigned int i = 0; i < n; ++i)
      if (random.below(8) == 0)
        problem.boundary.push_back(i);
    problem.boundary_function = [=](const double t, const Point &p)
    { return size * std::cos(5 * t * p[0]); };
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_method_gives_the_answer_of_the_plain_loop)
{
  const std::vector schemes{Scheme::backward_euler(),
                            Scheme::crank_nicolson(),
                            Scheme::theta(0.6),
                            Scheme::bdf(2),
                            Scheme::bdf(3),
                            Scheme::bdf(6),
                            Scheme::dirk3(),
                            Scheme::radau_iia(2),
                            Scheme::radau_iia(3),
                            Scheme::gauss(2),
                            Scheme::leap_frog(),
                            Scheme::newmark(0.25, 0.5),
                            Scheme::newmark(0.35, 0.6),
                            Scheme::caputo(0.2),
                            Scheme::caputo(0.7)};
  const unsigned int n_seeds = from_environment("PARADIAG_TEST_SEEDS", 150);
  for (unsigned int seed = 0; seed < n_seeds; ++seed)
    BOOST_TEST_CONTEXT("seed " << seed)
    {
      Random random(seed);
      Data data =
        make_data(schemes[seed % schemes.size()], 1 + random.below(160));
      data.steps_per_window =
        random.below(2) == 0 ? 0 : 1 + random.below(data.n_steps);
      data.shifts = all_shifts[random.below(all_shifts.size())];
      data.tolerance = 1e-7 * random.magnitude(2);
      data.initial_time = random.between(-1, 0.5);
      const double scale = random.magnitude(10);
      const auto problem =
        random_pencil(random, random.below(2) == 0 ? 0 : 20, scale);
      add_random_data(random, *problem, scale);
      if (data.scheme.name() == "gauss(2)")
        problem->boundary_function = nullptr;

      check_every_method(*problem, data);
    }
}

BOOST_AUTO_TEST_SUITE_END()
