#include "space/pencils/backend_choice.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Factors up to this size are made and used sooner on one rank, by our own
    /// solves, than by MUMPS on several, which waits for messages.
    constexpr std::size_t most_gathered_bytes = 400'000'000;

    /// The factors of a mesh in 2D, which are the smallest but for 1D, have at
    /// least so many bytes for each entry of the matrix.
    constexpr double least_bytes_per_entry = 50;

    /// The vectors that plain steps hold beside their factorisation.
    constexpr double vectors_of_plain_steps = 32;

    /// The back end to try first. A distributed matrix is ordered on one rank
    /// only if its factors may turn out small.
    Backend
    first_choice(const Pattern &entries,
                 const SolverSettings &settings,
                 const bool can_use_mumps)
    {
      if (settings.backend != Backend::automatic)
        return settings.backend;
      if (!settings.amesos2_solver.empty())
        return Backend::amesos2;
      const Communicator &space = entries.rows.communicator();
      const double least_bytes =
        least_bytes_per_entry *
        space.sum(static_cast<double>(entries.columns.size()));
      if (is_available(Backend::suitesparse) &&
          (space.size() == 1 || !can_use_mumps ||
           least_bytes <= most_gathered_bytes))
        return Backend::suitesparse;
      return can_use_mumps ? Backend::mumps : Backend::amesos2;
    }

    std::unique_ptr<DirectSolver>
    make_solver(const Pattern &entries,
                [[maybe_unused]] const Backend backend,
                const SolverSettings &settings)
    {
#if PARADIAG_WITH_SUITESPARSE
      if (backend == Backend::suitesparse)
        return make_on_one_rank(entries, make_suitesparse_solver);
#endif
#if PARADIAG_WITH_MUMPS
      if (backend == Backend::mumps)
        return make_mumps_solver(entries);
#endif
      return make_amesos2_solver(entries, settings.amesos2_solver);
    }
  } // namespace

  void
  check_backend(const Backend backend)
  {
    require(is_available(backend), "This build of paradiag has no ",
            backend == Backend::mumps ? "MUMPS" :
            backend == Backend::amg   ? "MueLu" :
                                        "SuiteSparse",
            " backend. Use Backend::automatic, or install it and build "
            "paradiag again.");
    require(
      backend != Backend::amg || mpi_is_running(),
      "Backend::amg needs MPI to be initialised, as deal.II's own multigrid "
      "does. Put a Utilities::MPI::MPI_InitFinalize at the start of main().");
  }

  PatternAnalysis::PatternAnalysis(Pattern pattern,
                                   SolverSettings given,
                                   Matrix near_null_space,
                                   std::optional<SparseMatrix> places)
    : entries(std::move(pattern))
    , settings(std::move(given))
    , modes(std::move(near_null_space))
    , selection(std::move(places))
  {
    if (entries.rows.global_size() == 0)
      return;
    // Starting MPI behind the program's back takes an explicit request.
    const bool can_use_mumps = is_available(Backend::mumps) && mpi_is_running();
    backend = first_choice(entries, settings, can_use_mumps);
    if (backend != Backend::amg)
    {
      const Communicator &space = entries.rows.communicator();
      // Plain steps hold a factorisation, and as much again while they make it.
      const auto analyze = [&]
      {
        solver.reset();
        solver = make_solver(entries, backend, settings);
        return 2 * space.max(static_cast<double>(solver->factorization_bytes)) +
               vectors_of_plain_steps * sizeof(double) *
                 space.max(static_cast<double>(entries.rows.local_size()));
      };
      double bytes = analyze();
      if (settings.backend != Backend::automatic ||
          !settings.amesos2_solver.empty())
        return;
      const auto limit = static_cast<double>(settings.memory_limit);
      if (backend == Backend::suitesparse && space.size() > 1 &&
          can_use_mumps && bytes > std::min(2. * most_gathered_bytes, limit))
      {
        backend = Backend::mumps;
        bytes = analyze();
      }
      if (bytes <= limit || !is_available(Backend::amg) || !mpi_is_running())
        return;
      backend = Backend::amg;
      solver.reset();
      remark = text("A direct solver would take ", std::ceil(bytes / 1e6),
                    " MB, more than memory_limit, so Backend::amg was used.");
    }
#if PARADIAG_WITH_MUELU
    multigrid =
      make_muelu(entries, modes.clone(), selection, settings.amg_parameters);
#endif
  }
} // namespace ParaDiag::internal

namespace ParaDiag
{
  bool
  is_available(const Backend backend)
  {
    constexpr bool has_suitesparse = PARADIAG_WITH_SUITESPARSE != 0;
    constexpr bool has_mumps = PARADIAG_WITH_MUMPS != 0;
    constexpr bool has_muelu = PARADIAG_WITH_MUELU != 0;
    if (backend == Backend::amg)
      return has_muelu;
    if (backend == Backend::suitesparse)
      return has_suitesparse;
    return backend == Backend::mumps ? has_mumps : true;
  }
} // namespace ParaDiag
