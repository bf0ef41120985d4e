#include "base/linalg/belos.h"

#include "base/linalg/belos_vectors.h"
#include "base/linalg/dense.h"
#include "base/linalg/fortran.h"

#include <BelosICGSOrthoManager.hpp>
#include <BelosLinearProblem.hpp>
#include <BelosPseudoBlockCGSolMgr.hpp>
#include <BelosPseudoBlockGmresSolMgr.hpp>

namespace ParaDiag::internal
{
  using MultiVector = Belos::MultiVec<double>;
  using Operator = Belos::Operator<double>;

  /// Belos's Gram-Schmidt, kept out of the header.
  struct Orthogonalizer::Objects
  {
    using Manager = Belos::ICGSOrthoManager<double, MultiVector, Operator>;

    std::ptrdiff_t global_length;
    Teuchos::RCP<const Manager> manager;
  };

  Orthogonalizer::Orthogonalizer(const Communicator &communicator,
                                 const std::size_t local_size,
                                 const LinearMap &metric)
    : communicator(communicator)
  {
    const std::ptrdiff_t global_length =
      communicator.offsets(local_size).back();
    const std::lock_guard lock(library_mutex);
    Teuchos::RCP<const Operator> weight;
    if (metric)
      weight = Teuchos::rcp(new BelosOperator(metric));
    constexpr int n_passes = 1;
    objects = std::make_unique<Objects>(Objects{
      global_length,
      Teuchos::rcp(new Objects::Manager("paradiag", weight, n_passes))});
  }

  Orthogonalizer::~Orthogonalizer()
  {
    const std::lock_guard lock(library_mutex);
    objects.reset();
  }

  Matrix
  Orthogonalizer::project(const View basis,
                          const View x,
                          const View weighted) const
  {
    Matrix coefficients(basis.n_columns, x.n_columns);
    if (basis.n_columns == 0 || x.n_columns == 0)
      return coefficients;

    const std::lock_guard lock(library_mutex);
    const int n_rows = to_int(basis.n_columns);
    const auto result =
      Teuchos::rcp(new Teuchos::SerialDenseMatrix<int, double>(
        Teuchos::View, coefficients.column(0), n_rows, n_rows,
        to_int(x.n_columns)));
    const auto wrap = [&](const View block)
    {
      return Teuchos::rcp(
        new BelosVectors(communicator, objects->global_length, block));
    };
    Teuchos::Array<Teuchos::RCP<const MultiVector>> bases(1, wrap(basis));
    objects->manager->project(*wrap(x), wrap(weighted), Teuchos::tuple(result),
                              bases());
    return coefficients;
  }

  namespace
  {
    /// A cycle of CG, which has a preconditioner, or of GMRES, which has none.
    template <typename Manager>
    unsigned int
    run_cycle(const Communicator &communicator,
              const LinearMap &op,
              const LinearMap &preconditioner,
              const View b,
              const double reduction,
              const std::size_t max_iterations)
    {
      const std::size_t length = b.n_rows * b.n_columns;
      const std::ptrdiff_t global_length = communicator.offsets(length).back();
      Matrix x(b.n_rows, b.n_columns);
      const double norm = global_norm(communicator, b);
      if (norm == 0)
        return 0;
      // Belos's tests for breakdown are absolute.
      assign(1 / norm, b, b);

      // Held during op as well: Belos's timers are global, and must nest.
      const std::lock_guard lock(library_mutex);
      const auto wrap = [&](double *const data)
      {
        return Teuchos::rcp(new BelosVectors(communicator, global_length,
                                             as_column(data, length)));
      };
      const auto on_vectors = [&](const LinearMap &function)
      {
        return Teuchos::rcp(new BelosOperator(
          [&](const ConstView from, const View to)
          {
            function({from.data, b.n_rows, b.n_columns, b.n_rows},
                     {to.data, b.n_rows, b.n_columns, b.n_rows});
          }));
      };
      const auto rhs = wrap(b.data);
      const auto problem =
        Teuchos::rcp(new Belos::LinearProblem<double, MultiVector, Operator>(
          on_vectors(op), wrap(x.column(0)), rhs));
      if (preconditioner)
        problem->setRightPrec(on_vectors(preconditioner));
      // The start is zero, so its residual needs no costly application of op.
      problem->setInitResVec(rhs);
      problem->setInitPrecResVec(rhs);
      if (!problem->setProblem())
        throw std::logic_error("Belos refused a linear problem.");

      const auto parameters = Teuchos::rcp(new Teuchos::ParameterList());
      int n_iterations = to_int(max_iterations);
      if (!preconditioner)
      {
        n_iterations =
          to_int(std::min<std::size_t>(max_iterations, global_length));
        parameters->set("Num Blocks", n_iterations);
        parameters->set("Maximum Restarts", 0);
      }
      parameters->set("Maximum Iterations", n_iterations);
      parameters->set("Convergence Tolerance", reduction);
      parameters->set("Output Stream",
                      Teuchos::rcp_implicit_cast<std::ostream>(
                        Teuchos::rcp(new Teuchos::oblackholestream())));
      Manager solver(problem, parameters);
      // Converged or not, the caller judges x by its true residual.
      solver.solve();
      assign(norm, x, b);
      return solver.getNumIters();
    }
  } // namespace

  unsigned int
  gmres_cycle(const Communicator &communicator,
              const LinearMap &op,
              const View b,
              const double reduction,
              const unsigned int max_iterations)
  {
    try
    {
      return run_cycle<
        Belos::PseudoBlockGmresSolMgr<double, MultiVector, Operator>>(
        communicator, op, {}, b, reduction, max_iterations);
    }
    catch (const Belos::BelosError &error)
    {
      break_down("GMRES broke down. Try a smaller alpha, shorter "
                 "windows or a direct backend. Belos says: ",
                 error.what());
    }
  }

  std::optional<unsigned int>
  cg_cycle(const Communicator &communicator,
           const LinearMap &op,
           const LinearMap &preconditioner,
           const View b,
           const double reduction,
           const unsigned int max_iterations)
  {
    // Belos preconditions each residual before it looks at it, the last in
    // vain.
    const LinearMap unless_done = [&](const ConstView r, const View z)
    {
      if (communicator.sum(squared_norm(r)) < 0.99 * reduction * reduction)
        copy(r, z);
      else
        preconditioner(r, z);
    };
    Matrix x(b);
    try
    {
      const unsigned int count =
        run_cycle<Belos::PseudoBlockCGSolMgr<double, MultiVector, Operator>>(
          communicator, op, unless_done, x, reduction, max_iterations);
      copy(x, b);
      return count;
    }
    catch (const Belos::BelosError &)
    {
      return std::nullopt;
    }
  }
} // namespace ParaDiag::internal
