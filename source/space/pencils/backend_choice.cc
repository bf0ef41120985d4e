#include "space/pencils/backend_choice.h"

namespace ParaDiag::internal
{
  namespace
  {
    Backend
    fastest_backend(const Pattern &entries)
    {
      // Starting MPI behind the program's back takes an explicit request.
      const bool can_use_mumps =
        is_available(Backend::mumps) && mpi_is_running();
      if (is_available(Backend::suitesparse) &&
          (entries.rows.communicator().size() == 1 || !can_use_mumps))
        return Backend::suitesparse;
      return can_use_mumps ? Backend::mumps : Backend::amesos2;
    }

    std::unique_ptr<DirectSolver>
    make_solver(const Pattern &entries, const SolverSettings &settings)
    {
      [[maybe_unused]] const Backend backend =
        settings.backend == Backend::automatic &&
            settings.amesos2_solver.empty() ?
          fastest_backend(entries) :
          settings.backend;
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
    if (settings.backend != Backend::amg)
    {
      solver = make_solver(entries, settings);
      // Plain steps hold a factorisation, and as much again while they make it.
      const double bytes =
        2 * entries.rows.communicator().max(
              static_cast<double>(solver->factorization_bytes));
      if (settings.backend != Backend::automatic ||
          !settings.amesos2_solver.empty() ||
          bytes <= static_cast<double>(settings.memory_limit) ||
          !is_available(Backend::amg) || !mpi_is_running())
        return;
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
