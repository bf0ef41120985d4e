// MUMPS with distributed entries and factors. Right-hand sides pass through
// the first space rank.

#include "space/direct/direct_solver.h"
#include "space/direct/instance_pool.h"

#include "base/parallel/process_state.h"
#include "base/parallel/threads.h"

#include <dmumps_c.h>
#include <zmumps_c.h>

#include <new>

namespace ParaDiag::internal
{
  namespace
  {
    /// MUMPS needs MPI even on one rank, and a serial program need not start
    /// it.
    void
    start_mpi()
    {
      const std::lock_guard lock(library_mutex);
      int finalized = 0;
      MPI_Finalized(&finalized);
      require(finalized == 0,
              "MUMPS needs MPI, which has been finalised. Solve before "
              "MPI_Finalize, or use another backend.");
      if (mpi_is_running())
        return;
      int provided = 0;
      if (MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided) !=
            MPI_SUCCESS ||
          std::atexit(
            []
            {
              if (mpi_is_running())
                MPI_Finalize();
            }) != 0)
        throw std::runtime_error(
          "MPI could not be started for MUMPS. Use another backend.");
    }

    enum class Job : MUMPS_INT
    {
      end = -2,
      begin = -1,
      analyze = 1,
      factorize = 2,
      solve = 3
    };

    /// A sparsity pattern as MUMPS takes it: rows and columns from 1, of one
    /// triangle if the matrices are symmetric.
    struct Coordinates
    {
      explicit Coordinates(const Pattern &entries)
      {
        to_int(entries.rows.global_size());
        for (std::size_t i = 0; i < entries.rows.local_size(); ++i)
        {
          const Index row = entries.rows.first() + static_cast<Index>(i);
          for (Index k = entries.starts[i]; k < entries.starts[i + 1]; ++k)
            if (!entries.symmetric || entries.columns[k] <= row)
            {
              rows.push_back(static_cast<MUMPS_INT>(row + 1));
              columns.push_back(static_cast<MUMPS_INT>(entries.columns[k] + 1));
              sources.push_back(k);
            }
        }
      }

      std::vector<MUMPS_INT> rows, columns;
      std::vector<Index> sources;

      /// The pivot order of the first analysis, on the first rank, for all
      /// later ones.
      std::vector<MUMPS_INT> order;
      bool is_ordered = false;
    };

    /// One MUMPS object, from its first job to its last.
    template <typename Number>
    class Session : boost::noncopyable
    {
    public:
      using Data = std::conditional_t<std::is_same_v<Number, double>,
                                      DMUMPS_STRUC_C,
                                      ZMUMPS_STRUC_C>;

      Session(const Communicator &space, const bool symmetric)
        : space(space)
      {
        data.par = 1;
        data.sym = symmetric ? 2 : 0;
        data.comm_fortran = MPI_Comm_c2f(space.handle());
        run(Job::begin);
        check();
        for (const int stream : {1, 2, 3, 4})
          control(stream) = 0;
      }

      ~Session()
      {
        // Ending is collective. An exception may be this rank's alone, with the
        // others waiting to hear of it, and a leak is better than a hang.
        if (mpi_is_running() &&
            (space.size() == 1 || std::uncaught_exceptions() == 0))
          call(Job::end);
      }

      /// ICNTL(i) of the manual.
      MUMPS_INT &
      control(const int i)
      {
        return data.icntl[i - 1];
      }

      /// Runs @p job, with more workspace as long as that is what it lacks.
      /// Returns INFOG(1).
      int
      run(const Job job)
      {
        space.handshake();
        const std::lock_guard lock(library_mutex);
        start_mpi();
        check_mpi_thread();
        call(job);
        for (int attempt = 0;
             job == Job::factorize && attempt < 12 && lacks_workspace();
             ++attempt)
        {
          control(14) = 2 * control(14) + 20;
          call(job);
        }
        return data.infog[0];
      }

      void
      check() const
      {
        const int status = data.infog[0];
        if (status == -5 || status == -7 || status == -13)
          throw std::bad_alloc();
        if (status < 0)
          throw std::runtime_error(text("MUMPS failed with INFOG(1) = ", status,
                                        ", INFOG(2) = ", data.infog[1], "."));
      }

      Data data{};

    private:
      bool
      lacks_workspace() const
      {
        const auto codes = {-8, -9, -17, -20};
        return std::find(codes.begin(), codes.end(), data.infog[0]) !=
               codes.end();
      }

      void
      call(const Job job)
      {
        const std::lock_guard lock(library_mutex);
        data.job = static_cast<MUMPS_INT>(job);
        if constexpr (std::is_same_v<Number, double>)
          dmumps_c(&data);
        else
          zmumps_c(&data);
      }

      const Communicator space;
    };

    /// A MUMPS object that has analysed a pattern, and holds one factorisation.
    template <typename Number>
    class Instance
    {
    public:
      Instance(const Pattern &entries, Coordinates &pattern)
        : entries(entries)
        , pattern(pattern)
        , space(entries.rows.communicator())
        , session(space, entries.symmetric)
      {
        auto &data = session.data;
        data.n = to_int(entries.rows.global_size());
        data.nnz_loc = static_cast<MUMPS_INT8>(pattern.rows.size());
        data.irn_loc = pattern.rows.data();
        data.jcn_loc = pattern.columns.data();
        session.control(18) = 3; // distributed entries
        session.control(6) = 0;  // the analysis must not depend on values
        session.control(12) = 1;
        session.control(28) =
          1; // a sequential analysis, whose order can be passed on
        if (pattern.is_ordered)
        {
          session.control(7) = 1;
          data.perm_in = pattern.order.data();
        }

        const std::lock_guard lock(library_mutex);
        const ProcessStateGuard guard;
        session.run(Job::analyze);
        session.check();
        if (!pattern.is_ordered && space.rank() == 0)
          pattern.order.assign(data.sym_perm, data.sym_perm + data.n);
        pattern.is_ordered = true;
      }

      /// INFO(15), which is in megabytes.
      std::size_t
      estimated_bytes() const
      {
        return static_cast<std::size_t>(session.data.info[14]) * 1000000;
      }

      bool
      factorize(const Values<Number> &matrix)
      {
        values.resize(pattern.sources.size());
        for (std::size_t k = 0; k < values.size(); ++k)
          values[k] = matrix[pattern.sources[k]];
        session.data.a_loc =
          reinterpret_cast<decltype(session.data.a_loc)>(values.data());
        const ThreadedBlas blas;
        if (const int status = session.run(Job::factorize);
            status == -6 || status == -10)
          return false;
        session.check();
        return true;
      }

      void
      solve(const Block<Number> x)
      {
        on_first_rank<Number>(entries.rows, x,
                              [&](const Block<Number> whole)
                              {
                                session.data.rhs =
                                  reinterpret_cast<decltype(session.data.rhs)>(
                                    whole.data);
                                session.data.nrhs = to_int(whole.n_columns);
                                session.data.lrhs = session.data.n;
                                session.run(Job::solve);
                                session.check();
                              });
      }

    private:
      const Pattern &entries;
      const Coordinates &pattern;
      const Communicator space;
      std::vector<Number> values;
      Session<Number> session;
    };

    /// Backend::mumps: a direct solver whose factors are distributed.
    class MumpsSolver : public GenericSolver<MumpsSolver>
    {
    public:
      explicit MumpsSolver(const Pattern &entries)
        : entries(entries)
        , pattern(entries)
      {
        auto first = std::make_unique<Instance<double>>(entries, pattern);
        factorization_bytes = first->estimated_bytes();
        std::get<0>(pools).keep(std::move(first));
      }

      template <typename Number>
      Factors<Number>
      factorize_as(const Values<Number> &values) const
      {
        return std::get<InstancePool<Number, Instance<Number>>>(pools)
          .factorize(
            values, [&]
            { return std::make_unique<Instance<Number>>(entries, pattern); });
      }

    private:
      const Pattern &entries;
      mutable Coordinates pattern;
      mutable InstancePools<Instance> pools;
    };
  } // namespace

  std::unique_ptr<DirectSolver>
  make_mumps_solver(const Pattern &entries)
  {
    start_mpi();
    return std::make_unique<MumpsSolver>(entries);
  }
} // namespace ParaDiag::internal
