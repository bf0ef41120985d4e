// Pencils that users write, and the back ends as pencils.

#include "base/linalg/dense.h"
#include "base/linalg/simd.h"
#include "support/stepper.h"

#include <paradiag/matrix_equation.h>

BOOST_AUTO_TEST_SUITE(pencil)

using namespace Tests;
using ParaDiag::Block;
using ParaDiag::Factorization;
using Complex = std::complex<double>;

namespace
{
  /// M = I and A = diag(1, 4, 9, ...), with solves that are off by the given
  /// fraction.
  class DiagonalPencil : public ParaDiag::Pencil
  {
  public:
    explicit DiagonalPencil(const double error = 0)
      : error(error)
    {
    }

    std::size_t
    local_size() const override
    {
      return 30;
    }
    void
    apply_mass(const Block<const double> x,
               const Block<double> y) const override
    {
      scale<double>(x, y, [](double /*lambda*/) { return 1; });
    }
    void
    apply_stiffness(const Block<const double> x,
                    const Block<double> y) const override
    {
      scale<double>(x, y, [](const double lambda) { return lambda; });
    }
    std::unique_ptr<Factorization<double>>
    factorize(const double a, const double b) const override
    {
      return std::make_unique<Solver<double>>(a, b, error);
    }
    std::unique_ptr<Factorization<Complex>>
    factorize(const Complex a, const Complex b) const override
    {
      return std::make_unique<Solver<Complex>>(a, b, error);
    }

    std::unique_ptr<Problem>
    as_problem() const
    {
      dealii::FullMatrix<double> stiffness(local_size());
      for (unsigned int i = 0; i < local_size(); ++i)
        stiffness(i, i) = (i + 1) * (i + 1);
      auto problem = make_problem(
        dealii::FullMatrix<double>(dealii::IdentityMatrix(local_size())),
        stiffness);
      add_general_data(*problem);
      problem->boundary_function = nullptr;
      return problem;
    }

  private:
    template <typename Number>
    static void
    scale(const Block<const Number> x,
          const Block<Number> y,
          const std::function<Number(double)> &factor)
    {
      for (std::size_t j = 0; j < x.n_columns; ++j)
        for (std::size_t i = 0; i < x.n_rows; ++i)
          y(i, j) = factor(static_cast<double>((i + 1) * (i + 1))) * x(i, j);
    }

    template <typename Number>
    class Solver : public Factorization<Number>
    {
    public:
      Solver(const Number a, const Number b, const double error)
        : a(a)
        , b(b)
        , error(error)
      {
      }

      void
      solve(const Block<Number> x) const override
      {
        scale<Number>(
          x, x,
          [&](const double lambda)
          { return (1 + error * std::sin(lambda)) / (a + b * lambda); });
      }

    private:
      const Number a, b;
      const double error;
    };

    const double error;
  };

  class ThreadSafePencil : public DiagonalPencil
  {
  public:
    Properties
    properties() const override
    {
      Properties known;
      known.thread_safe = true;
      // It factorises at once and solves slowly, as an iterative solver does.
      known.factorization_cost = 0.01;
      return known;
    }
  };

  Outcome
  run_on(const ParaDiag::Pencil &pencil,
         const Problem &problem,
         const Data &data)
  {
    Stepper stepper(data);
    stepper.reinit(pencil);
    connect(stepper, problem);
    return run(stepper, problem, data.scheme.is_second_order());
  }

  /// The residual of a solve for @p width columns that lie apart in memory,
  /// over the size of its terms.
  template <typename Number>
  double
  backward_error(const ParaDiag::Pencil &pencil,
                 const Problem &problem,
                 const Number a,
                 const Number b,
                 const std::size_t width = 3)
  {
    const std::size_t n = problem.size();
    std::vector<Number> rhs(2 * width * n);
    for (std::size_t i = 0; i < rhs.size(); ++i)
      rhs[i] = a * std::cos(static_cast<double>(i * i));
    std::vector<Number> x = rhs;
    pencil.factorize(a, b)->solve({x.data(), n, width, 2 * n});

    double residual = 0;
    double size = 0;
    for (std::size_t first = 0; first < x.size(); first += 2 * n)
      for (Index i = 0; i < n; ++i)
      {
        Number sum = -rhs[first + i];
        for (auto entry = problem.mass.begin(i); entry != problem.mass.end(i);
             ++entry)
        {
          const Number term =
            (a * entry->value() + b * problem.stiffness(i, entry->column())) *
            x[first + entry->column()];
          sum += term;
          size = std::max(size, std::abs(term));
        }
        residual =
          std::max(residual, std::abs(sum) +
                               std::abs(x[first + n + i] - rhs[first + n + i]));
      }
    return residual / size;
  }
} // namespace

BOOST_AUTO_TEST_CASE(a_users_pencil_with_every_method)
{
  const DiagonalPencil pencil;
  const auto problem = pencil.as_problem();
  for (const Scheme &scheme :
       {Scheme::crank_nicolson(), Scheme::bdf(3), Scheme::gauss(2),
        Scheme::newmark(0.25, 0.5), Scheme::caputo(0.4)})
    for (const Method method : methods_for(scheme))
    {
      const Data data = make_data(scheme, 50, 22, method);
      BOOST_TEST(distance(run_on(pencil, *problem, data).steps,
                          plain_loop(*problem, data)) < 1e-6);
    }
  problem->boundary_function = [](const double t, const Point & /*p*/)
  { return t; };
  check_contains(message_of([&] { run_on(pencil, *problem, {}); }), "Pencil");
}

BOOST_AUTO_TEST_CASE(automatic_interpolates_when_there_are_workers_enough)
{
  const ThreadSafePencil pencil;
  const auto problem = pencil.as_problem();
  const Data data = make_data(Scheme::backward_euler(), 120);

  dealii::MultithreadInfo::set_thread_limit(64);
  const unsigned int n_threads = dealii::MultithreadInfo::n_threads();
  const Outcome outcome = run_on(pencil, *problem, data);
  dealii::MultithreadInfo::set_thread_limit();

  // DEAL_II_NUM_THREADS may cap the limit.
  BOOST_TEST((outcome.report.method ==
              (n_threads >= 16 ? Method::interpolation : Method::sequential)));
  BOOST_TEST(distance(outcome.steps, plain_loop(*problem, data)) < 1e-6);
}

BOOST_AUTO_TEST_CASE(inexact_solves_are_refused)
{
  const DiagonalPencil pencil(1e-4);
  const auto problem = pencil.as_problem();
  for (const Method method : all_methods)
    for (const Scheme &scheme :
         {Scheme::backward_euler(), Scheme::radau_iia(2)})
      check_contains(
        message_of(
          [&] { run_on(pencil, *problem, make_data(scheme, 200, 0, method)); }),
        "rounding accuracy");
}

BOOST_AUTO_TEST_CASE(a_pencil_that_changes_needs_reinit)
{
  struct Changing : DiagonalPencil
  {
    void
    apply_mass(const Block<const double> x,
               const Block<double> y) const override
    {
      has_changed ? apply_stiffness(x, y) : DiagonalPencil::apply_mass(x, y);
    }
    bool has_changed = false;
  } pencil;
  Stepper stepper(make_data(Scheme::backward_euler(), 10));
  stepper.reinit(pencil);
  Vector u(pencil.local_size());
  u = 1;
  stepper.solve(u);
  pencil.has_changed = true;
  check_contains(message_of([&] { stepper.solve(u); }), "reinit()");
}

BOOST_AUTO_TEST_CASE(
  every_backend_solves_definite_indefinite_and_complex_shifts)
{
  // MUMPS is among them, although this program never starts MPI.
  for (const Backend backend :
       {Backend::suitesparse, Backend::mumps, Backend::amesos2})
    for (Mesh mesh :
         {Mesh{1, 6}, Mesh{2, backend == Backend::amesos2 ? 4U : 7U},
          Mesh{3, 3}})
      for (const double wind : {0, 10})
        if (is_available(backend))
          BOOST_TEST_CONTEXT(to_string(backend)
                             << ", " << mesh.dim << "D, wind " << wind)
          {
            mesh.wind = wind;
            const auto problem = make_problem(mesh);
            ParaDiag::SolverSettings settings;
            settings.backend = backend;
            const auto pencil = ParaDiag::make_pencil(
              problem->mass, problem->stiffness, settings);
            BOOST_TEST(pencil->properties().symmetric == (wind == 0));
            for (const double a : {100., -500.})
              BOOST_TEST(backward_error(*pencil, *problem, a, 1.) < 1e-11);
            for (const Complex a :
                 {Complex(30, 200), Complex(-500, 1e-6), Complex(-2000, 300)})
              BOOST_TEST(backward_error(*pencil, *problem, a, Complex(0.6, 0)) <
                         1e-11);
          }
}

BOOST_AUTO_TEST_CASE(blocks_of_any_width_on_every_instruction_set)
{
  using namespace ParaDiag::internal;
  const std::size_t usual = lane_limit;
  // With wind, the negative shift gives pivots of both signs.
  for (const double wind : {0., 10., 100.})
  {
    Mesh mesh{3, 3};
    mesh.wind = wind;
    const auto problem = make_problem(mesh);
    const auto pencil =
      ParaDiag::make_pencil(problem->mass, problem->stiffness);
    for (const std::size_t n_lanes : {2, 4, 8})
      for (const std::size_t width : {1, 2, 5, 8, 11})
        BOOST_TEST_CONTEXT("wind " << wind << ", lanes " << n_lanes
                                   << ", width " << width)
        {
          lane_limit = n_lanes;
          for (const double a : {100., -20.})
            BOOST_TEST(backward_error(*pencil, *problem, a, 1., width) < 1e-11);
          BOOST_TEST(backward_error<std::complex<double>>(
                       *pencil, *problem, {30, 200}, 1, width) < 1e-11);

          const Matrix x = random_matrix(problem->size(), width, 1);
          Matrix y(x.n_rows(), width);
          pencil->apply_stiffness(x, y);
          Vector expected(problem->size());
          problem->stiffness.vmult(
            expected, Vector(x.column(width - 1), x.column(width)));
          BOOST_TEST(distance({Vector(y.column(width - 1), y.column(width))},
                              {expected}) < 1e-13);
        }
  }
  lane_limit = usual;
}

BOOST_AUTO_TEST_CASE(symmetry_to_rounding_with_entries_on_one_side_only)
{
  const auto problem = make_problem({3, 3});
  const unsigned int n = problem->size();
  FullMatrix stiffness(n);
  stiffness.copy_from(problem->stiffness);
  for (unsigned int i = 0; i + 1 < n; ++i)
    for (const unsigned int j : {n - 1 - i / 3, (7 * i) % n})
      if (j > i && stiffness(j, i) == 0)
        stiffness(i, j) = 1e-19;
  const auto lopsided = make_problem(identity_matrix(n), stiffness);
  const auto pencil =
    ParaDiag::make_pencil(lopsided->mass, lopsided->stiffness);
  BOOST_TEST(pencil->properties().symmetric);
  BOOST_TEST(backward_error(*pencil, *lopsided, 1., 1.) < 1e-11);
  BOOST_TEST(backward_error<Complex>(*pencil, *lopsided, {1, 1}, 1) < 1e-11);
}

BOOST_AUTO_TEST_CASE(a_positive_diagonal_does_not_make_a_mass_definite)
{
  const auto is_definite = [](const std::vector<double> &entries)
  {
    const auto n = static_cast<unsigned int>(std::sqrt(entries.size()));
    const auto problem =
      make_problem(FullMatrix(n, n, entries.data()), identity_matrix(n));
    return ParaDiag::make_pencil(problem->mass, problem->stiffness)
      ->properties()
      .definite_mass;
  };
  BOOST_TEST(!is_definite({1, -1, -1, 1}));
  BOOST_TEST(!is_definite({1, 2, 2, 1}));
  BOOST_TEST(!is_definite({1, -1, 0, -1, 2, -1, 0, -1, 1}));
  BOOST_TEST(is_definite({4, 2, -1, 2, 16, 2, -1, 2, 4}));
  BOOST_TEST(is_definite({1, -1, -1, 2}));
}

BOOST_AUTO_TEST_CASE(thin_products_on_every_instruction_set)
{
  using namespace ParaDiag::internal;
  const std::size_t usual = lane_limit;
  const Matrix a = random_matrix(787, 29, 1);
  for (const std::size_t n_lanes : {2, 4, 8})
    for (std::size_t width = 1; width <= 19; ++width)
    {
      lane_limit = n_lanes;
      const Matrix b = random_matrix(a.n_columns(), width, 2);
      const Matrix c = random_matrix(a.n_rows(), width, 3);
      Matrix sum = c.clone();
      multiply(a, b, sum, 2, 3);
      Matrix inner = inner_product(a, c);
      for (std::size_t j = 0; j < width; ++j)
        for (std::size_t i = 0; i < a.n_rows(); ++i)
        {
          sum(i, j) -= 3 * c(i, j);
          for (std::size_t k = 0; k < a.n_columns(); ++k)
          {
            sum(i, j) -= 2 * a(i, k) * b(k, j);
            inner(k, j) -= a(i, k) * c(i, j);
          }
        }
      BOOST_TEST(max_norm(sum) < 1e-12);
      BOOST_TEST(max_norm(inner) < 1e-11);
    }
  lane_limit = usual;
}

BOOST_AUTO_TEST_SUITE_END()
