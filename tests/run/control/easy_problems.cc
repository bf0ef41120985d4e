// Seeded problems of rank three or less, given in every way. None may be a
// cliff.

#include "support/random.h"
#include "support/stepper.h"

#include <deal.II/base/function.h>
#include <deal.II/base/quadrature_lib.h>
#include <deal.II/dofs/dof_handler.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>

BOOST_AUTO_TEST_SUITE(easy_problems)

using namespace Tests;

namespace
{
  using Profile = std::function<double(double)>;

  /// Many start flat, late or on an offset.
  Profile
  random_profile(Random &random)
  {
    const double w = random.between(1, 20);
    const double start = random.between(0, 0.9);
    const std::array<Profile, 7> shapes{
      [=](const double t) { return std::cos(w * t * t); },
      [=](const double t) { return t > start ? 1 : 0; },
      [=](const double t) { return std::pow(t, 2 + w / 4); },
      [=](const double t)
      { return std::exp(-w * w * (t - start) * (t - start)); },
      [=](const double t) { return std::tanh(3 * w * (t - start)); },
      [=](const double t) { return std::sin(w * t + start); },
      [=](const double t) { return 1 - std::exp(-w * t * t * t); }};
    return
      [shape = shapes[random.below(shapes.size())], size = random.magnitude(2),
       offset = random.below(3) == 0 ? 100 * random.magnitude(2) : 0](
        const double t) { return size * (offset + shape(t)); };
  }

  /// A sum of fixed patterns, each with a profile in time.
  class Patterns : public dealii::Function<2>
  {
  public:
    double
    value(const dealii::Point<2> &p, unsigned int /*component*/) const override
    {
      return at(get_time(), {p[0], p[1], 0});
    }

    double
    at(const double t, const Tests::Point &p) const
    {
      double sum = 0;
      for (const auto &[field, profile] : terms)
        sum += profile(t) * field(p);
      return sum;
    }

    std::vector<std::pair<Field, Profile>> terms;
  };
} // namespace

BOOST_AUTO_TEST_CASE(automatic_takes_under_one_solve_in_four_steps)
{
  constexpr unsigned int refinements = 4;
  const auto problem = make_problem({2, refinements});
  dealii::Triangulation<2> mesh;
  dealii::GridGenerator::hyper_cube(mesh);
  mesh.refine_global(refinements);
  dealii::DoFHandler<2> dof_handler(mesh);
  dof_handler.distribute_dofs(dealii::FE_Q<2>(1));

  const unsigned int first = from_environment("PARADIAG_FIRST_SEED", 0);
  for (unsigned int seed = first;
       seed < first + from_environment("PARADIAG_TEST_SEEDS", 40); ++seed)
  {
    Random random(seed);
    const Data data = make_data(random.below(3) == 0 ? Scheme::bdf(2) :
                                                       Scheme::backward_euler(),
                                1024 + random.below(1024));
    const double unit = random.magnitude(9);
    const double level = random.below(3) == 0 ? 300 : 0;
    Stepper stepper = make_stepper(*problem, data);
    Patterns load;
    Patterns wall;
    wall.terms = {{[=](const Point & /*p*/) { return unit * level; },
                   [](double /*t*/) { return 1; }}};
    std::vector<Problem::Source> in_callback;
    for (unsigned int rank = 1 + random.below(3); rank > 0; --rank)
    {
      const Field field =
        [=, a = random.between(0, 6), b = random.between(0, 6)](const Point &p)
      { return unit * std::sin(a * p[0] + 1) * std::cos(b * p[1]); };
      const Profile profile = random_profile(random);
      const unsigned int way = (seed + random.below(2)) % 4;
      if (way == 0)
        stepper.add_source(problem->load_of(field), profile);
      else if (way == 1)
        in_callback.push_back({problem->load_of(field), profile});
      else
        (way == 2 ? load : wall).terms.emplace_back(field, profile);
    }
    if (!in_callback.empty())
      stepper.right_hand_side = [&](const double t, Vector &f)
      {
        for (const Problem::Source &source : in_callback)
          f.add(source.amplitude(t), source.load);
      };
    if (!load.terms.empty())
      stepper.add_source(dof_handler, dealii::QGauss<2>(1), load);
    if (wall.terms.size() > 1 && random.below(2) == 0)
      stepper.add_boundary_values(dof_handler, 0, wall);
    else if (wall.terms.size() > 1)
      stepper.boundary_values = [&](const double t, BoundaryMap &g)
      {
        for (const Index i : problem->boundary)
          g[i] = wall.at(t, problem->points[i]);
      };

    Vector u =
      problem->interpolate([&](const Point &p) { return wall.at(0, p); });
    const ParaDiag::Report report = stepper.solve(u);
    BOOST_TEST_INFO("seed " << seed << '\n' << report);
    BOOST_TEST(4 * report.n_solves < data.n_steps);
  }
}

BOOST_AUTO_TEST_CASE(a_load_that_starts_flat_is_projected)
{
  const auto problem = make_problem({2, 5});
  const Vector first =
    problem->load_of([](const Point &p) { return std::exp(p[0] * p[1]); });
  const Vector second =
    problem->load_of([](const Point &p) { return std::sin(7 * p[0] + p[1]); });
  problem->right_hand_side = [&](const double t, Vector &f)
  { f.add(t > 0.3 ? 1 : 0, first, 40 * std::cos(11 * t * t), second); };
  const Data data = make_data({}, 4096);
  const Outcome outcome = run(*problem, data);
  BOOST_TEST(outcome.report.n_solves < 200);
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
}

BOOST_AUTO_TEST_SUITE_END()
