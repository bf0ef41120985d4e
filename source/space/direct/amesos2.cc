// The sparse LU solvers of Amesos2.

#include "base/linalg/dense.h"
#include "base/parallel/process_state.h"
#include "space/direct/instance_pool.h"
#include "space/direct/real_blocks.h"

#include <Amesos2.hpp>
#if PARADIAG_WITH_AMESOS2_MUMPS
#include <Amesos2_MUMPS.hpp>
#endif

#include <boost/algorithm/string/predicate.hpp>

namespace ParaDiag::internal
{
  namespace
  {
    using Trilinos::CrsMatrix;
    using Solver = Amesos2::Solver<CrsMatrix, Trilinos::MultiVector>;

    bool
    is_mumps(const std::string &name)
    {
      return boost::icontains(name, "mumps");
    }

    bool
    has_solver(const std::string &name)
    {
      constexpr bool has_mumps = PARADIAG_WITH_AMESOS2_MUMPS != 0;
      return Amesos2::query(name) || (has_mumps && is_mumps(name));
    }

    Teuchos::RCP<Solver>
    create(const std::string &name, const Teuchos::RCP<const CrsMatrix> &matrix)
    {
#if PARADIAG_WITH_AMESOS2_MUMPS
      if (is_mumps(name))
        return Teuchos::rcp(
          new Amesos2::MUMPS<CrsMatrix, Trilinos::MultiVector>(
            matrix, Teuchos::null, Teuchos::null));
#endif
      return Amesos2::create<CrsMatrix, Trilinos::MultiVector>(name, matrix);
    }

    std::string
    best_solver(const std::string &requested, const unsigned int n_ranks)
    {
      const std::lock_guard lock(library_mutex);
      if (!requested.empty())
      {
        require(has_solver(requested), "This Trilinos has no Amesos2 solver '",
                requested,
                "'. Leave amesos2_solver empty to take the best one it has.");
        require(!boost::icontains(requested, "tacho") &&
                  !boost::icontains(requested, "cholmod"),
                "The Amesos2 solver '", requested,
                "' is a Cholesky solver, and cannot take complex shifts or "
                "convection. Name an LU solver, such as KLU2.");
        // It casts the communicator to an MPI one, which a single rank does not
        // have.
        require(
          n_ranks > 1 || !is_mumps(requested),
          "Amesos2's MUMPS needs several space ranks. Use Backend::mumps.");
        return requested;
      }
      // Cholmod and Tacho are left out: they cannot take the blocks of a
      // complex shift.
      const std::vector<std::string> distributed{
        "SuperLU_DIST", "MUMPS", "PARDISO_MKL", "Umfpack", "SuperLU", "KLU2"};
      const std::vector<std::string> serial{"PARDISO_MKL", "Umfpack", "SuperLU",
                                            "KLU2"};
      for (const std::string &name : n_ranks > 1 ? distributed : serial)
        if (has_solver(name))
          return name;
      throw InvalidInput("This Trilinos has no sparse LU solver in Amesos2. "
                         "Build it with KLU2, or use another backend.");
    }

    View
    view_of(Trilinos::MultiVector &x)
    {
      return {x.get1dViewNonConst().get(), x.getLocalLength(),
              x.getNumVectors(), x.getStride()};
    }

    /// One Amesos2 solver object, with one factorisation at a time.
    template <typename Number>
    class Instance : boost::noncopyable
    {
    public:
      using Blocks = Trilinos::RealBlocks<Number>;

      Instance(const Pattern &entries,
               std::string name,
               std::shared_ptr<const Blocks> blocks)
        : entries(entries)
        , name(std::move(name))
        , blocks(std::move(blocks))
      {
      }

      ~Instance()
      {
        const std::lock_guard lock(library_mutex);
        // Ending a distributed solver is collective. An exception may be this
        // rank's alone, with the others waiting to hear of it, and a leak is
        // better than a hang.
        const bool is_distributed = blocks->is_distributed;
        if (is_distributed && std::uncaught_exceptions() > 0)
          Trilinos::keep_for_good(solver);
        Trilinos::release(solver, is_distributed);
        Trilinos::release(matrix, is_distributed);
        Trilinos::release(rhs, is_distributed);
        Trilinos::release(solution, is_distributed);
      }

      bool
      factorize(const Values<Number> &values)
      {
        entries.rows.communicator().handshake();
        const std::lock_guard lock(library_mutex);
        const ProcessStateGuard guard;
        Trilinos::check_running();
        if (matrix.is_null())
          matrix = blocks->make_matrix();
        blocks->fill(*matrix, values);
        if (!solver.is_null())
        {
          solver->setA(matrix, Amesos2::SYMBFACT);
          if (succeeds())
            return true;
          if (!is_mumps(name))
            return false;
        }

        // MUMPS analyses values too, and its estimate of the workspace may fall
        // short where it pivots. Amesos2 does not tell that from a zero pivot.
        for (const int extra_percent : {50, 1000})
        {
          solver = create(name, matrix);
          if (!is_mumps(name))
            return succeeds();
          const auto parameters = Teuchos::parameterList("Amesos2");
          parameters->sublist("MUMPS").set("ICNTL(14)", extra_percent);
          solver->setParameters(parameters);
          if (!succeeds())
            continue;

          // Until its first solve, it would ignore the values of setA().
          const Trilinos::MultiVector zero(matrix->getRowMap(), 1);
          Trilinos::MultiVector unused(matrix->getRowMap(), 1);
          solver->solve(&unused, &zero);
          return true;
        }
        return false;
      }

      void
      solve(const Block<Number> x)
      {
        const View reals = as_reals(x);
        entries.rows.communicator().handshake();
        const std::lock_guard lock(library_mutex);
        Trilinos::check_running();
        if (rhs.is_null() || rhs->getNumVectors() != x.n_columns)
          for (auto *const vectors : {&rhs, &solution})
            *vectors = Teuchos::rcp(
              new Trilinos::MultiVector(matrix->getRowMap(), x.n_columns));
        copy(reals, view_of(*rhs));
        solver->solve(solution.get(), rhs.get());
        copy(view_of(*solution), reals);
      }

    private:
      bool
      succeeds()
      {
        try
        {
          solver->numericFactorization();
        }
        catch (const std::runtime_error &)
        {
          // On all ranks, and for a lack of memory too.
          return false;
        }
        return true;
      }

      const Pattern &entries;
      const std::string name;
      const std::shared_ptr<const Blocks> blocks;
      Teuchos::RCP<CrsMatrix> matrix;
      Teuchos::RCP<Solver> solver;

      /// The solver holds on to views of its last vectors, so these own their
      /// memory.
      Teuchos::RCP<Trilinos::MultiVector> rhs, solution;
    };

    /// Backend::amesos2: sparse LU by a solver of Trilinos's Amesos2.
    class Amesos2Solver : public GenericSolver<Amesos2Solver>
    {
    public:
      Amesos2Solver(const Pattern &entries, std::string name)
        : entries(entries)
        , name(std::move(name))
      {
        // Amesos2 tells the fill only after factorising. This model follows
        // that of minimum-degree orderings on 2D and 3D meshes, all on one
        // rank, and doubles it for the blocks of complex shifts.
        const auto n = static_cast<double>(entries.rows.global_size());
        const double n_entries = entries.rows.communicator().sum(
          static_cast<double>(entries.columns.size()));
        const double fill = 1 + n_entries / n * std::pow(n, 0.25) / 12;
        factorization_bytes =
          static_cast<std::size_t>(24 * std::min(n * n, fill * n_entries));
      }

      template <typename Number>
      Factors<Number>
      factorize_as(const Values<Number> &values) const
      {
        return std::get<InstancePool<Number, Instance<Number>>>(pools)
          .factorize(values, [&] { return make_instance<Number>(); });
      }

    private:
      template <typename Number>
      using SharedBlocks = std::shared_ptr<const Trilinos::RealBlocks<Number>>;

      template <typename Number>
      std::unique_ptr<Instance<Number>>
      make_instance() const
      {
        auto &shared = std::get<SharedBlocks<Number>>(blocks);
        const std::lock_guard lock(library_mutex);
        if (!shared)
          shared = std::make_shared<Trilinos::RealBlocks<Number>>(entries);
        return std::make_unique<Instance<Number>>(entries, name, shared);
      }

      const Pattern &entries;
      const std::string name;
      mutable std::tuple<SharedBlocks<double>, SharedBlocks<Complex>> blocks;
      mutable InstancePools<Instance> pools;
    };
  } // namespace

  std::unique_ptr<DirectSolver>
  make_amesos2_solver(const Pattern &entries, const std::string &name)
  {
    const std::string chosen =
      best_solver(name, entries.rows.communicator().size());
    const SolverFactory make = [&](const Pattern &part)
    { return std::make_unique<Amesos2Solver>(part, chosen); };
    // Amesos2 could gather the matrix for the others itself, but KLU2 in
    // Trilinos 13.2 then returns wrong solutions.
    const bool distributes =
      boost::icontains(chosen, "dist") || is_mumps(chosen);
    return distributes ? make(entries) : make_on_one_rank(entries, make);
  }
} // namespace ParaDiag::internal
