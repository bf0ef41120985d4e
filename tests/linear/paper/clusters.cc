// Frequencies that share a factorisation.

#include "support/stepper.h"

#include <paradiag/matrix_equation.h>

BOOST_AUTO_TEST_SUITE(clusters)

using namespace Tests;
using ParaDiag::Block;
using ParaDiag::Factorization;
using Complex = std::complex<double>;

namespace
{
  /// Small matrices that claim the costs of large ones.
  class CostlyPencil : public ParaDiag::Pencil
  {
  public:
    explicit CostlyPencil(const Problem &problem)
      : pencil(ParaDiag::make_pencil(problem.mass, problem.stiffness))
    {
    }

    std::size_t
    local_size() const override
    {
      return pencil->local_size();
    }

    void
    apply_mass(const Block<const double> x,
               const Block<double> y) const override
    {
      pencil->apply_mass(x, y);
    }

    void
    apply_stiffness(const Block<const double> x,
                    const Block<double> y) const override
    {
      pencil->apply_stiffness(x, y);
    }

    std::unique_ptr<Factorization<double>>
    factorize(const double a, const double b) const override
    {
      return pencil->factorize(a, b);
    }

    std::unique_ptr<Factorization<Complex>>
    factorize(const Complex a, const Complex b) const override
    {
      return pencil->factorize(a, b);
    }

    Properties
    properties() const override
    {
      Properties known = pencil->properties();
      known.block_width = 3;
      known.factorization_cost = 1000;
      return known;
    }

  private:
    const std::unique_ptr<Pencil> pencil;
  };

  /// The factorisations with clusters over those without, after a check of both
  /// answers.
  double
  share_of_factorizations(const Problem &problem, Data data)
  {
    const CostlyPencil pencil(problem);
    const Steps reference = plain_loop(problem, data);
    const auto count = [&](const bool clusters)
    {
      data.cluster_frequencies = clusters;
      Stepper stepper(data);
      stepper.reinit(pencil);
      connect(stepper, problem);
      const Outcome outcome =
        run(stepper, problem, data.scheme.is_second_order());
      BOOST_TEST_INFO_SCOPE(data.scheme.name() << '\n' << outcome.report);
      BOOST_TEST(distance(outcome.steps, reference) < 1e-6);
      return static_cast<double>(outcome.report.n_factorizations);
    };
    return count(true) / count(false);
  }

  std::unique_ptr<Problem>
  without_boundary_values(std::unique_ptr<Problem> problem)
  {
    add_general_data(*problem);
    problem->boundary_function = nullptr;
    return problem;
  }
} // namespace

BOOST_AUTO_TEST_CASE(every_scheme_of_one_stage_needs_fewer_factorizations)
{
  const auto problem = without_boundary_values(make_problem(Mesh{}));
  for (const Scheme &scheme :
       {Scheme::backward_euler(), Scheme::crank_nicolson(), Scheme::bdf(3)})
    for (const Method method : {Method::interpolation, Method::low_rank_update})
      BOOST_TEST(share_of_factorizations(
                   *problem, make_data(scheme, 200, 0, method)) < 0.5);
  BOOST_TEST(share_of_factorizations(
               *problem, make_data(Scheme::newmark(0.25, 0.5), 200, 0,
                                   Method::interpolation)) < 0.5);
  BOOST_TEST(
    share_of_factorizations(*problem, make_data(Scheme::caputo(0.4), 200, 0,
                                                Method::interpolation)) < 0.1);
  BOOST_TEST(
    share_of_factorizations(*problem, make_data(Scheme::radau_iia(2), 30, 0,
                                                Method::interpolation)) == 1);
}

BOOST_AUTO_TEST_CASE(eigenvalues_among_the_frequencies_cost_only_time)
{
  // Undamped rotations, which the forecast for a definite pencil knows nothing
  // of.
  constexpr unsigned int n = 40;
  FullMatrix rotations(n);
  for (unsigned int i = 0; i < n; i += 2)
  {
    rotations(i, i + 1) = 10. * i;
    rotations(i + 1, i) = -10. * i;
  }
  const auto problem =
    without_boundary_values(make_problem(identity_matrix(n), rotations));
  const Data data =
    make_data(Scheme::crank_nicolson(), 200, 0, Method::interpolation);
  BOOST_TEST(share_of_factorizations(*problem, data) > 0.5);
}

BOOST_AUTO_TEST_CASE(sparse_matrices_cluster_where_factors_are_costly)
{
  // The others do not tell their costs, and KLU2 takes minutes on the fine
  // mesh.
  const bool tells_costs = is_available(Backend::suitesparse);
  for (const unsigned int dim : {1, 3})
  {
    const auto problem = make_general_problem({dim, tells_costs ? 4U : 3U});
    Data data =
      make_data(Scheme::backward_euler(), 64, 0, Method::interpolation);
    const Outcome outcome = run(*problem, data);
    BOOST_TEST((outcome.report.n_factorizations < 64) ==
               (dim == 3 && tells_costs));
    data.method = Method::sequential;
    BOOST_TEST(distance(outcome.steps, run(*problem, data).steps) < 1e-6);
  }
}

BOOST_AUTO_TEST_SUITE_END()
