// The back ends leave the program's random numbers and signal handlers alone.

#include "support/stepper.h"
#include "support/with_mpi.h"

#include <deal.II/lac/dynamic_sparsity_pattern.h>

#include <Teuchos_ParameterList.hpp>

#include <csignal>

BOOST_AUTO_TEST_SUITE(process_state)

using namespace Tests;

namespace
{
  void
  seed(const unsigned int value)
  {
    std::srand(value);
    srand48(value);
  }

  /// The next number of each generator of the C library.
  std::vector<long>
  draw()
  {
    // NOLINTNEXTLINE(cert-msc30-c,cert-msc50-cpp,concurrency-mt-unsafe)
    return {std::rand(), random(), lrand48()};
  }

  /// Checks that @p action neither seeds nor draws, nor changes a handler.
  void
  check_leaves_state(const unsigned int value,
                     const std::function<void()> &action)
  {
    struct sigaction handler = {};
    handler.sa_sigaction = [](int /*signal*/, siginfo_t * /*info*/,
                              void * /*context*/) { std::_Exit(1); };
    handler.sa_flags = SA_SIGINFO;
    struct sigaction original = {};
    sigaction(SIGTERM, &handler, &original);
    sigaction(SIGTERM, nullptr, &handler);

    seed(value);
    draw();
    const std::vector<long> expected = draw();
    seed(value);
    draw();
    action();
    BOOST_TEST(draw() == expected);

    struct sigaction after = {};
    sigaction(SIGTERM, &original, &after);
    BOOST_TEST((after.sa_sigaction == handler.sa_sigaction));
    BOOST_TEST(after.sa_flags == handler.sa_flags);
  }

  /// A ring of unknowns with random chords, on which minimum degree fills in
  /// so much that CHOLMOD and UMFPACK turn to METIS. Every second unknown has a
  /// stiffness of its own, the @p shift.
  std::unique_ptr<Problem>
  make_tangle(const double shift)
  {
    constexpr unsigned int n = 2500;
    constexpr unsigned int n_chords = 4;
    const auto for_edges = [](const auto &take)
    {
      for (Index i = 0; i < n; ++i)
        for (Index k = 0; k <= n_chords; ++k)
          take(i, k == 0 ? (i + 1) % n :
                           (i * i * k + 977 * k * i + 31 * k) % 2503 % n);
    };
    auto problem = std::make_unique<Problem>();
    dealii::DynamicSparsityPattern pattern(n);
    for_edges([&](const Index i, const Index j) { pattern.add(i, j); });
    pattern.symmetrize();
    problem->pattern.copy_from(pattern);
    problem->mass.reinit(problem->pattern);
    problem->stiffness.reinit(problem->pattern);
    for_edges(
      [&](const Index i, const Index j)
      {
        for (const auto &[row, column] : {std::pair(i, j), std::pair(j, i)})
        {
          problem->stiffness.add(row, row, 1);
          problem->stiffness.add(row, column, -1);
        }
      });
    problem->u0.reinit(n);
    for (Index i = 0; i < n; ++i)
    {
      problem->mass.set(i, i, 1);
      problem->stiffness.add(i, i, i % 2 * shift);
      problem->u0[i] = std::sin(i);
    }
    problem->constraints.close();
    return problem;
  }
} // namespace

BOOST_AUTO_TEST_CASE(
  callbacks_draw_undisturbed_while_an_indefinite_matrix_is_factorised)
{
  const auto problem = make_tangle(-1000);
  std::vector<std::vector<long>> drawn;
  problem->right_hand_side = [&](double /*t*/, Vector & /*f*/)
  {
    for (unsigned int i = 0; i < 100; ++i)
      drawn.push_back(draw());
  };
  seed(5);
  run(*problem, make_data({}, 4, 0, Method::sequential));
  drawn.push_back(draw());
  seed(5);
  BOOST_TEST(std::all_of(drawn.begin(), drawn.end(),
                         [](const auto &numbers)
                         { return numbers == draw(); }));
}

BOOST_FIXTURE_TEST_CASE(no_backend_changes_the_state_or_depends_on_it, WithMpi)
{
  const auto tangle = make_tangle(0);
  const auto mesh = make_general_problem({2, 7});
  for (const Backend backend :
       {Backend::amesos2, Backend::suitesparse, Backend::mumps, Backend::amg})
    if (is_available(backend))
      BOOST_TEST_CONTEXT(to_string(backend))
      {
        const Problem &problem =
          backend == Backend::suitesparse ? *tangle : *mesh;
        Data data = make_data({}, 2);
        data.backend = backend;
        std::array<Vector, 2> results;
        for (const unsigned int value : {0, 1})
          check_leaves_state(7 + value,
                             [&] { results[value] = run(problem, data).u; });
        // Scotch, which may order for MUMPS, draws from a generator of its own.
        BOOST_TEST(distance({results[0]}, {results[1]}) <=
                   (backend == Backend::mumps ? 1e-10 : 0));
      }
}

BOOST_FIXTURE_TEST_CASE(a_failed_set_up_restores_the_state, WithMpi)
{
  const auto problem = make_general_problem({2, 4});
  Data data = make_data({}, 2);
  data.backend = Backend::amg;
  const auto parameters = std::make_shared<Teuchos::ParameterList>();
  parameters->sublist("smoother: params")
    .set("relaxation: type", "no such sweep");
  data.amg_parameters = parameters;
  check_leaves_state(
    3,
    [&] { check_contains(message_of([&] { run(*problem, data); }), "MueLu"); });
}

BOOST_AUTO_TEST_SUITE_END()
