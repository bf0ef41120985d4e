#ifndef PARADIAG_TIME_STEPPER_H
#define PARADIAG_TIME_STEPPER_H

#include <paradiag/exceptions.h>
#include <paradiag/internal/adapters.h>
#include <paradiag/internal/engine.h>
#include <paradiag/internal/parameter_handler.h>
#include <paradiag/pencil.h>
#include <paradiag/process_grid.h>
#include <paradiag/report.h>
#include <paradiag/scheme.h>
#include <paradiag/settings.h>

#include <deal.II/base/multithread_info.h>
#include <deal.II/base/types.h>

#include <functional>
#include <map>

namespace ParaDiag
{
  /**
   * Integrates one of
   *
   *     M u'        + A u = f(t),
   *     M u'' + C u' + A u = f(t),
   *     M D^gamma u + A u = f(t)
   *
   * in equal steps, a whole window of them at once. A has the sign of deal.II's
   * Laplace matrix, and the Scheme decides which equation is meant. The methods
   * are those of Kressner, Massei and Zhu, *Improved ParaDiag via low-rank
   * updates and interpolation*.
   *
   * Every step is to be within 100 times the tolerance of sequential stepping
   * with the same scheme, relative to the smaller of the run's largest state
   * and its largest change from the initial state, or as near as rounding lets
   * that loop itself come. Each window is checked for that before it is
   * delivered, and solve() throws if it fails. The check is an estimate, not a
   * proof; Report::error has its figure.
   *
   * All callbacks run on the calling thread. Those for input may be asked for
   * any time of the run, in any order, and more than once. With several ranks,
   * the constructor, reinit() and solve() are collective, and throw on all
   * ranks if they throw on one.
   *
   * @tparam VectorType `Vector<double>`, `BlockVector<double>`, or the
   * `MPI::Vector` of the Trilinos or PETSc wrappers, without ghost entries.
   */
  template <typename VectorType = dealii::Vector<double>>
  class TimeStepper
  {
  public:
    /// The Settings, with their entries for a parameter file.
    struct AdditionalData : Settings
    {
      /**
       * Declares all settings in the current section of @p prm, with their
       * present values as defaults. Parsing a file then writes to this object.
       */
      void
      add_parameters(dealii::ParameterHandler &prm)
      {
        internal::declare_parameters(*this, prm);
      }
    };

    /**
     * Copies @p data, which solve() checks. The ranks of @p time_communicator
     * share the steps; each of them needs the same matrices, loads and vectors.
     */
    explicit TimeStepper(const AdditionalData &data = AdditionalData(),
                         MPI_Comm time_communicator = MPI_COMM_SELF)
      : settings(data)
      , engine(time_communicator)
    {
    }

    /**
     * Copies the matrices and the closed @p constraints. The matrices come as
     * `MatrixCreator` makes them. Ones that have been condensed or eliminated
     * work too, as long as the eliminated rows have zero data;
     * Settings::matrices says which they are.
     *
     * Sources and callbacks are kept. If this throws, the old matrices are too.
     *
     * @tparam MatrixType `SparseMatrix<double>`, `BlockSparseMatrix<double>`,
     * or the distributed sparse matrix of the Trilinos or PETSc wrappers.
     */
    template <typename MatrixType>
    void
    reinit(const MatrixType &mass,
           const MatrixType &stiffness,
           const dealii::AffineConstraints<double> &constraints =
             dealii::AffineConstraints<double>())
    {
      const auto read = [&]
      { return internal::read_system(mass, stiffness, constraints); };
      engine.reinit(settings, internal::communicator_of(mass), read,
                    dealii::MultithreadInfo::n_threads());
    }

    /// Uses @p pencil in place of matrices. It must stay alive and unchanged
    /// while this stepper has it.
    void
    reinit(const Pencil &pencil)
    {
      engine.reinit(pencil);
    }

    /// A temporary pencil would be gone before solve().
    void
    reinit(const Pencil &&) = delete;

    /**
     * Adds `amplitude(t) * load` to f, with a copy of @p load. This is the
     * fastest way to give forcing, since its spatial pattern is known.
     */
    void
    add_source(const VectorType &load, std::function<double(double)> amplitude)
    {
      sources.push_back({internal::read_vector(load), std::move(amplitude)});
    }

    /// Removes all sources.
    void
    clear_sources()
    {
      sources.clear();
    }

    /**
     * Sets the times and the steps of the next solve(), to continue a run.
     * If the step size stays the same to the last digits, and the number of
     * steps too, the factorisations that a method keeps are reused. Each
     * solve() starts BDF afresh. Caputo's memory is kept if the time, the state
     * and the step size continue the last solve(); if only the time does,
     * Report::notes says why it was lost.
     */
    void
    set_interval(const double initial_time,
                 const double final_time,
                 const unsigned int n_steps)
    {
      settings.initial_time = initial_time;
      settings.final_time = final_time;
      settings.n_steps = n_steps;
    }

    /// Takes @p u from the initial to the final time. If this throws, @p u is
    /// unchanged and the stepper can be used again.
    Report
    solve(VectorType &u)
    {
      return run(u, nullptr);
    }

    /// The same for a second-order equation, with the velocity @p v.
    Report
    solve(VectorType &u, VectorType &v)
    {
      return run(u, &v);
    }

    /// Optional: writes a load for time t, which adds to the sources. The
    /// vector comes sized and zeroed.
    std::function<void(double t, VectorType &f)> right_hand_side;

    /**
     * Optional: writes the Dirichlet values for time t into an empty map, for
     * the same indices at all times. A constraint wins over a boundary value.
     */
    std::function<void(double t,
                       std::map<dealii::types::global_dof_index, double> &g)>
      boundary_values;

    /**
     * Optional: receives the steps in order, once their window has been
     * solved and checked, with all constraints distributed. With time ranks,
     * each step goes to one of them.
     */
    std::function<void(double t, const VectorType &u, unsigned int step)>
      output_step;

  private:
    Report
    run(VectorType &u, VectorType *v);

    Settings settings;
    internal::Engine engine;
    std::vector<internal::Problem::Source> sources;
  };

  template <typename VectorType>
  Report
  TimeStepper<VectorType>::run(VectorType &u, VectorType *const v)
  {
    VectorType load;
    VectorType step;
    std::vector<double> load_entries;

    const auto evaluate_load = [&](const double t) -> internal::Problem::Entries
    {
      load = 0.;
      right_hand_side(t, load);
      if constexpr (std::is_same_v<VectorType, dealii::Vector<double>>)
        return {load.data(), load.size()};
      else
      {
        load_entries = internal::read_vector(load);
        return {load_entries.data(), load_entries.size()};
      }
    };
    const auto evaluate_boundary =
      [&](const double t, internal::BoundaryValues &values)
    {
      std::map<dealii::types::global_dof_index, double> map;
      boundary_values(t, map);
      values.reserve(map.size());
      values.assign(map.begin(), map.end());
    };
    const auto deliver =
      [&](const double t, const double *entries, const unsigned int number)
    {
      internal::write_vector(entries, step);
      output_step(t, step, number);
    };

    const auto read =
      [&](internal::Problem &problem, internal::Engine::Vectors &vectors)
    {
      load.reinit(u);
      step.reinit(u);
      internal::check_writable(u);
      vectors.u = internal::read_vector(u);
      if (v == &u)
        throw InvalidInput("solve(u, v) was given the same vector twice. Pass "
                           "the velocity in a vector of its own.");
      if (v != nullptr)
      {
        internal::check_writable(*v);
        vectors.v = internal::read_vector(*v);
      }
      problem.sources = sources;
      if (right_hand_side)
        problem.right_hand_side = evaluate_load;
      if (boundary_values)
        problem.boundary_values = evaluate_boundary;
      if (output_step)
        problem.output_step = deliver;
    };

    internal::Engine::Vectors result;
    Report report = engine.solve(Settings(settings), read, result,
                                 dealii::MultithreadInfo::n_threads());
    internal::write_vector(result.u.data(), u);
    if (v != nullptr)
      internal::write_vector(result.v->data(), *v);
    return report;
  }
} // namespace ParaDiag

#endif
