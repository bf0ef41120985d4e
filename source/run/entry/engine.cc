#include <paradiag/internal/engine.h>

#include "base/linalg/dense.h"
#include "base/parallel/memory_limit.h"
#include "base/parallel/threads.h"
#include "problem/load/forcing.h"

#include "run/adjoint/gradient.h"
#include "run/context/restart.h"
#include "run/entry/adaptive_solve.h"
#include "run/entry/settings_check.h"
#include "run/forward/forward_run.h"
#include "run/forward/parareal.h"
#include "space/pencils/sparse_pencil.h"

namespace ParaDiag::internal
{
  namespace
  {
    Matrix
    checked_vector(const Grid &grid,
                   const std::vector<double> &entries,
                   const Partition &rows,
                   const char *name)
    {
      grid.together(
        [&] { check_vector(entries.data(), entries.size(), rows, name); });
      Matrix x(as_column(entries));
      synchronize(grid, x, "their initial vectors");
      return x;
    }

    std::unique_ptr<RawMatrices>
    read_matrices(const Grid &grid,
                  const SolverSettings &settings,
                  const std::function<RawSystem()> &read)
    {
      std::unique_ptr<RawMatrices> matrices;
      grid.together(
        [&]
        {
          RawSystem system;
          grid.together(
            [&]
            {
              check_backend(settings.backend);
              system = read();
            });
          matrices = std::make_unique<RawMatrices>(std::move(system), grid);
        });
      return matrices;
    }

    Grid
    make_grid(const Communicator &time, MPI_Comm space_communicator)
    {
      Grid grid{time, Communicator(space_communicator)};
      require(!grid.time.overlaps(grid.space),
              "The time communicator and that of the matrices have more than "
              "this rank in common. "
              "Make the two with ParaDiag::ProcessGrid.");
      return grid;
    }

    /// Marks a stepper as being inside a solve, so that its callbacks cannot
    /// enter it again, and lets it use @p n_threads meanwhile.
    class Busy : boost::noncopyable
    {
    public:
      Busy(bool &flag, const unsigned int n_threads)
        : flag(flag)
        , threads(n_threads)
      {
        require(!flag, "A callback has called solve(), reinit(), "
                       "restart_data() or resume() on the stepper that "
                       "is running it. Do that after solve() returns.");
        flag = true;
      }
      ~Busy()
      {
        flag = false;
      }

    private:
      bool &flag;
      const ThreadScope threads;
    };
  } // namespace

  /// The state of a stepper: its matrices, and what it keeps between solves.
  class Engine::Implementation
  {
  public:
    /// Condenses the matrices, unless that has been done for the same boundary
    /// indices. With storage they depend on the initial state @p u too.
    void
    prepare_dofs(const Settings &settings,
                 const Problem &problem,
                 const ConstView u)
    {
      if (!matrices)
      {
        require(!problem.has_boundary(),
                "Boundary values need matrices, and this stepper has a "
                "Pencil or Operators. Put the boundary terms into the loads.");
        return;
      }
      std::vector<Index> indices;
      grid.together([&] { indices = boundary_indices(settings, problem); });
      std::vector<double> copy(indices.begin(), indices.end());
      synchronize(grid, as_column(copy), "their boundary indices");
      if (grid.all(discretization &&
                   discretization->dofs.boundary_indices() == indices &&
                   !discretization->dofs.reference_capacity &&
                   !problem.storage.exists()))
        return;

      forget_dofs();
      std::unique_ptr<Discretization> condensed;
      Settings limited = settings;
      limited.memory_limit = memory_limit(settings, grid);
      const auto find_capacity = [&](const CondensedSystem &dofs)
      {
        return StateFunction(problem, mass_term, dofs)
          .jacobian(settings.initial_time, u, 0, grid);
      };
      grid.together(
        [&]
        {
          condensed = std::make_unique<Discretization>(
            grid, counts, *matrices, std::move(indices), limited,
            std::exchange(analysis, {}), find_capacity);
        });
      discretization = std::move(condensed);
    }

    /// Reads and checks the input, and has @p advance take the state to the
    /// end.
    Report
    solve(const Settings &given,
          const std::function<void(Problem &, Vectors &)> &read,
          Vectors &vectors,
          const unsigned int n_threads,
          const std::function<Report(const SolveCall &, State &)> &advance)
    {
      Settings settings = with_implied_steps(given);
      const Busy is_busy(busy, n_threads);
      PhaseClock clock;
      Report report;
      grid.together(
        [&]
        {
          Problem problem;
          grid.together(
            [&]
            {
              require(
                matrices || discretization,
                "solve() was called before reinit(). Pass the matrices to "
                "reinit() first.");
              read(problem, vectors);
              check_problem(settings, problem, vectors.v.has_value(),
                            matrices &&
                              matrices->matrices.size() > damping_term);
            });
          check_settings(settings, grid);
          check_step_count(settings, problem, grid);
          check_agreement(problem, resumed, grid);
          settings.memory_limit = memory_beside_laws(settings, problem, grid);
          Monitor monitor(settings, problem.progress, is_stop_requested,
                          grid.space.size());
          grid.space.allow_interruptions();

          // Each step needs the term of the one before.
          const Method asked = settings.method;
          if ((settings.explicit_nonlinear_term =
                 given.explicit_nonlinear_term && problem.nonlinear.exists()))
          {
            settings.method = Method::sequential;
            settings.steps_per_window = 1;
          }

          const Partition &rows =
            matrices ? matrices->rows : discretization->dofs.rows();
          grid.together([&] { check_functions(problem, rows); });
          State state{
            checked_vector(grid, vectors.u, rows, "The initial state u"),
            vectors.v ?
              checked_vector(grid, *vectors.v, rows, "The initial velocity v") :
              Matrix()};
          require(
            grid.all((!matrices && discretization->dofs.has_users_pencil()) ||
                     rows.consists_of(vectors.owned)),
            "u is not dealt out to the ranks like the rows of the matrices. "
            "Use the DoFHandler's locally owned indices for both.");
          past.resumed = checked_restart(resumed, settings, rows, grid);
          prepare_dofs(settings, problem, state.u);

          counts->reset();
          report = advance(
            {settings, problem, *discretization, past, clock, monitor}, state);
          if (asked == Method::automatic && settings.explicit_nonlinear_term)
            report.reason =
              "an explicit nonlinear term needs each step before the next";
          else if (asked != settings.method)
            report.notes.push_back(
              text("An explicit nonlinear term needs each step before the "
                   "next, so plain steps took the place of Method::",
                   to_string(asked), '.'));
          if (!report.stopped)
            report.final_time = settings.final_time;
          discretization->workspace.report_work(report);
          report.matrices = discretization->dofs.finding;
          if (const auto &family = discretization->dofs.family)
            report.backend = family->backend();
          report.time = clock.times();
          grid.together([&] { monitor.finish(report); });
          resumed = {};
          past.resumed.reset();
          if (report.stopped)
            is_stop_requested = false;
          std::copy_n(state.u.column(0), vectors.u.size(), vectors.u.data());
          if (vectors.v)
            std::copy_n(state.v.column(0), vectors.v->size(),
                        vectors.v->data());
        });
      return report;
    }

    /// Has the function of this @p name add to the matrices.
    template <typename Data, typename Store>
    void
    add_to_matrices(const char *name,
                    const char *remedy,
                    const std::function<Data()> &read,
                    const Store &store,
                    const unsigned int n_threads = 1)
    {
      const Busy is_busy(busy, n_threads);
      Data data;
      grid.together(
        [&]
        {
          require(matrices || discretization, name,
                  "() was called before reinit(), which would forget it. Call "
                  "it afterwards.");
          require(
            matrices != nullptr, name,
            "() needs matrices, and this stepper has a Pencil or Operators. ",
            remedy);
          data = read();
        });
      grid.together([&] { store(std::move(data)); });
      forget_dofs();
    }

    void
    forget_dofs()
    {
      if (past.final_memory)
        past.final_memory->memory = {};
      if (discretization)
        analysis = discretization->dofs.family ?
                     discretization->dofs.family->reusable_analysis() :
                     nullptr;
      discretization.reset();
    }

    Grid grid;
    std::unique_ptr<RawMatrices> matrices;
    std::unique_ptr<Discretization> discretization;

    /// That of the last matrices, until the next ones are condensed.
    MatrixFamily::Analyzed analysis;
    EarlierSolves past;

    /// The data of resume() for the next solve.
    RawRestartData resumed;
    std::atomic<bool> is_stop_requested{false};
    static_assert(std::atomic<bool>::is_always_lock_free);

    const std::shared_ptr<WorkCounts> counts = std::make_shared<WorkCounts>();
    bool busy = false;
  };

  Engine::Engine(MPI_Comm time_communicator)
    : implementation(std::make_unique<Implementation>())
  {
    implementation->grid.time = Communicator(time_communicator);
  }

  Engine::Engine(Engine &&other) noexcept = default;
  Engine &
  Engine::operator=(Engine &&other) noexcept = default;
  Engine::~Engine() = default;

  void
  Engine::reinit(const SolverSettings &settings,
                 MPI_Comm space_communicator,
                 const std::function<RawSystem()> &read,
                 const unsigned int n_threads)
  {
    Implementation &self = *implementation;
    const Busy busy(self.busy, n_threads);
    const Grid grid = make_grid(self.grid.time, space_communicator);
    self.matrices = read_matrices(grid, settings, read);
    self.forget_dofs();
    self.grid = grid;
  }

  void
  Engine::reinit(const Pencil &pencil)
  {
    Implementation &self = *implementation;
    const Busy busy(self.busy, 1);
    const Grid grid =
      make_grid(self.grid.time, pencil.properties().communicator);
    grid.together(
      [&]
      {
        check_same({grid.time, {}}, text(pencil.local_size()),
                   "The sizes of the pencils");
      });
    require(grid.max(static_cast<double>(pencil.local_size())) > 0,
            "The pencil has no rows. Set it up before reinit().");
    self.forget_dofs();
    self.discretization =
      std::make_unique<Discretization>(grid, self.counts, pencil);
    self.matrices.reset();
    self.grid = grid;
  }

  void
  Engine::reinit(MPI_Comm space_communicator,
                 const std::function<RawOperators()> &read,
                 const unsigned int n_threads)
  {
    Implementation &self = *implementation;
    const Busy busy(self.busy, n_threads);
    const Grid grid = make_grid(self.grid.time, space_communicator);
    RawOperators operators;
    grid.together([&] { operators = read(); });
    std::unique_ptr<Discretization> discretization;
    grid.together(
      [&]
      {
        const RawMatrices raw(operators.owned, std::move(operators.constraints),
                              grid);
        check_same({grid.time, {}}, text(raw.rows.local_size()),
                   "The sizes of the operators");
        discretization = std::make_unique<Discretization>(
          grid, self.counts, raw, std::move(operators));
      });
    self.forget_dofs();
    self.discretization = std::move(discretization);
    self.matrices.reset();
    self.grid = grid;
  }

  void
  Engine::set_damping(const std::function<RawMatrix()> &read,
                      const unsigned int n_threads)
  {
    Implementation &self = *implementation;
    self.add_to_matrices(
      "set_damping", "Use Rayleigh's damping, or a first-order system.", read,
      [&](RawMatrix damping)
      { self.matrices->set_damping(std::move(damping), self.grid); },
      n_threads);
  }

  void
  Engine::add_stiffness(const std::function<RawMatrix()> &read,
                        std::function<double(double)> coefficient,
                        const unsigned int n_threads)
  {
    Implementation &self = *implementation;
    const auto store = [&](RawMatrix raw)
    {
      require(
        self.grid.all(static_cast<bool>(coefficient)),
        "add_stiffness() was given an empty function of time. Give it one.");
      self.matrices->varying.push_back(
        {self.matrices->read(std::move(raw), "added stiffness", self.grid),
         std::move(coefficient)});
    };
    self.add_to_matrices("add_stiffness",
                         "Put the varying part into nonlinear_term.", read,
                         store, n_threads);
  }

  void
  Engine::set_near_null_space(
    const std::function<std::vector<std::vector<double>>()> &read)
  {
    Implementation &self = *implementation;
    const auto store = [&](const std::vector<std::vector<double>> &modes)
    {
      const Partition &rows = self.matrices->rows;
      check_same(self.grid, text(modes.size()),
                 "The numbers of near-null-space modes");
      Matrix all(rows.local_size(), modes.size());
      for (std::size_t j = 0; j < modes.size(); ++j)
        copy(
          checked_vector(self.grid, modes[j], rows, "A near-null-space mode"),
          all.columns(j, 1));
      self.matrices->near_null_space = std::move(all);
    };
    self.add_to_matrices("set_near_null_space",
                         "Give the modes to your own preconditioner.", read,
                         store);
  }

  void
  Engine::set_scales(const std::function<std::vector<double>()> &read)
  {
    Implementation &self = *implementation;
    const auto store = [&](const std::vector<double> &sizes)
    {
      const Partition &rows = self.matrices->rows;
      Matrix scales =
        checked_vector(self.grid, sizes, rows, "The vector of set_scales()");
      self.grid.together(
        [&]
        {
          for (std::size_t i = 0; i < sizes.size(); ++i)
            require(sizes[i] > 0 && std::isnormal(sizes[i]),
                    "set_scales() was given the size ", sizes[i], " for row ",
                    rows.label(i),
                    ". Give every unknown a positive size: that of its field, "
                    "if it is zero itself.");
        });
      // Powers of two change no digit, and keep a symmetric matrix so within
      // each field.
      for (std::size_t i = 0; i < sizes.size(); ++i)
        scales(i, 0) = std::exp2(std::round(std::log2(scales(i, 0))));
      self.matrices->scales = std::move(scales);
    };
    self.add_to_matrices("set_scales", "Scale the unknowns in your operators.",
                         read, store);
  }

  Report
  Engine::solve(const Settings &settings,
                const std::function<void(Problem &, Vectors &)> &read,
                Vectors &vectors,
                const unsigned int n_threads)
  {
    Implementation &self = *implementation;
    return self.solve(settings, read, vectors, n_threads,
                      [&](const SolveCall &call, State &state)
                      {
                        return settings.scheme.accuracy() == 0 ?
                                 run(call, state, state) :
                                 run_adaptively(call,
                                                self.matrices ?
                                                  self.matrices->scales.view() :
                                                  ConstView(),
                                                state);
                      });
  }

  RawGradient
  Engine::gradient(const Settings &settings,
                   const std::function<void(Problem &, Vectors &)> &read,
                   const RawObjective &objective,
                   Vectors &vectors,
                   const unsigned int n_threads)
  {
    Implementation &self = *implementation;
    RawGradient result;
    result.report =
      self.solve(settings, read, vectors, n_threads,
                 [&](const SolveCall &call, State &state)
                 {
                   check_same(self.grid,
                              text(!objective.probe_derivative,
                                   !objective.state_derivative),
                              "The members of the Objective, set or unset,");
                   return run_with_adjoint(call, objective, state, result);
                 });
    return result;
  }

  void
  Engine::request_stop() const noexcept
  {
    implementation->is_stop_requested = true;
  }

  RawRestartData
  Engine::restart_data() const
  {
    Implementation &self = *implementation;
    const Busy busy(self.busy, 1);
    return restart_data_of(self.past, self.discretization.get());
  }

  void
  Engine::resume(RawRestartData data)
  {
    const Busy busy(implementation->busy, 1);
    implementation->resumed = std::move(data);
  }

  Report
  Engine::parareal(const Settings &settings,
                   const std::function<void(Problem &, Vectors &)> &read,
                   const Propagator &fine,
                   Vectors &vectors,
                   const unsigned int n_threads)
  {
    Implementation &self = *implementation;
    const auto checked_read = [&](Problem &problem, Vectors &initial)
    {
      check_coarse_scheme(settings);
      read(problem, initial);
    };
    return self.solve(settings, checked_read, vectors, n_threads,
                      [&](const SolveCall &call, State &state)
                      { return run_parareal(call, fine, state.u); });
  }

  std::unique_ptr<Pencil>
  make_sparse_pencil(const SolverSettings &settings,
                     MPI_Comm communicator,
                     const std::function<RawSystem()> &read,
                     const unsigned int n_threads)
  {
    const ThreadScope threads(n_threads);
    const Grid grid{{}, Communicator(communicator)};
    check_settings(settings, grid);
    const std::unique_ptr<RawMatrices> matrices =
      read_matrices(grid, settings, read);
    // The caller may need complex factors, so multigrid has to be asked for.
    SolverSettings unlimited = settings;
    unlimited.memory_limit = std::numeric_limits<std::size_t>::max();
    std::unique_ptr<Pencil> pencil;
    grid.together(
      [&]
      {
        pencil =
          std::make_unique<SparsePencil>(std::make_shared<const MatrixFamily>(
            std::move(matrices->matrices), unlimited));
      });
    return pencil;
  }
} // namespace ParaDiag::internal
