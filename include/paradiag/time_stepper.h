#ifndef PARADIAG_TIME_STEPPER_H
#define PARADIAG_TIME_STEPPER_H

#include <paradiag/exceptions.h>
#include <paradiag/internal/adapters.h>
#include <paradiag/internal/engine.h>
#include <paradiag/internal/function_terms.h>
#include <paradiag/internal/laws.h>
#include <paradiag/internal/parameter_handler.h>
#include <paradiag/operators.h>
#include <paradiag/pencil.h>
#include <paradiag/process_grid.h>
#include <paradiag/progress.h>
#include <paradiag/quadrature_point.h>
#include <paradiag/report.h>
#include <paradiag/restart_data.h>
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
   *     (M u + S(t, u))' + A(t) u + N(t, u) = f(t),
   *     M u'' + C u'     + A(t) u + N(t, u) = f(t),
   *     M D^gamma u      + A(t) u + N(t, u) = f(t)
   *
   * in given steps or to a given accuracy, a whole window of steps at once. A
   * has the sign of deal.II's Laplace matrix, and the Scheme decides which
   * equation is meant. The methods are those of Kressner, Massei and Zhu,
   * *Improved ParaDiag via low-rank updates and interpolation*.
   *
   * Every step is to be within 100 times the tolerance of sequential stepping
   * with the same scheme, relative to the smaller of the run's largest state
   * and its largest change from the initial state, or as near as rounding lets
   * that loop itself come. Each window is checked for that before it is
   * delivered, and solve() throws if it fails. The check is an estimate, not a
   * proof; Report::error has its figure. With N or S the error is
   * also carried along the run, which is taken again more exactly if it grows.
   * Where that cannot suffice, as in chaos, Report::error has the grown
   * estimate, and a note says from which time the result is not to be trusted.
   *
   * Callbacks run on the calling thread, unless Settings::concurrent_callbacks
   * allows otherwise. Those for input may be asked for any time of the run, in
   * any order, and more than once. They must not depend on what output has
   * received; solve() throws if it finds that they do. With several ranks, the
   * constructor, reinit() and solve() are collective, and throw on all ranks if
   * they throw on one.
   *
   * @tparam VectorType `Vector<double>`,
   * `LinearAlgebra::distributed::Vector<double>`, the `MPI::Vector` of the
   * Trilinos or PETSc wrappers without ghost entries, or a block vector of
   * these.
   */
  template <typename VectorType = dealii::Vector<double>>
  class TimeStepper
  {
    static_assert(internal::is_real<VectorType>,
                  "paradiag takes real vectors. Write a complex equation as a "
                  "real system of twice the size, as doc/recipes.md shows.");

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
     * Sources, probes and callbacks are kept, and the matrices of set_damping()
     * and add_stiffness() are forgotten. If this throws, the old matrices are
     * too.
     *
     * @tparam MatrixType `SparseMatrix<double>`, the distributed sparse matrix
     * of the Trilinos or PETSc wrappers, or a block matrix of these.
     */
    template <typename MatrixType>
    void
    reinit(const MatrixType &mass,
           const MatrixType &stiffness,
           const dealii::AffineConstraints<double> &constraints =
             dealii::AffineConstraints<double>())
    {
      internal::load_matrices(engine, settings, mass, stiffness, constraints);
    }

    /**
     * Copies @p operators, which act on vectors like @p layout, in place of
     * matrices. With @p constraints, which must be homogeneous, they are taken
     * to be condensed, as those of `MatrixFree` are: constrained entries are
     * zero on input and ignored on output.
     */
    void
    reinit(const Operators<VectorType> &operators,
           const VectorType &layout,
           const dealii::AffineConstraints<double> &constraints =
             dealii::AffineConstraints<double>())
    {
      const auto read = [&]
      { return internal::read_operators(operators, layout, constraints); };
      engine.reinit(internal::communicator_of(layout), read,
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
     * Copies a matrix C for a second-order equation, which adds to Rayleigh's
     * damping and replaces an earlier one. Call it after reinit(). It may have
     * any pattern and need not be symmetric, and is raw or condensed like M and
     * A.
     */
    template <typename MatrixType>
    void
    set_damping(const MatrixType &damping)
    {
      engine.set_damping([&] { return internal::read_matrix(damping); },
                         dealii::MultithreadInfo::n_threads());
    }

    /**
     * Adds `coefficient(t) * matrix` to A, with a copy of @p matrix, which is
     * raw or condensed like A. Call it after reinit(). Rayleigh's damping takes
     * the constant part of A alone.
     */
    template <typename MatrixType>
    void
    add_stiffness(const MatrixType &matrix,
                  const std::function<double(double)> &coefficient)
    {
      engine.add_stiffness([&] { return internal::read_matrix(matrix); },
                           coefficient, dealii::MultithreadInfo::n_threads());
    }

    /**
     * Optional beside #nonlinear_term: `fill(t, u)` overwrites @p matrix, which
     * is held by reference, with dN/du. It is called rarely, on the calling
     * thread. An approximation will do, since only the speed depends on it, and
     * a symmetric one is the cheapest.
     */
    template <typename MatrixType>
    void
    set_jacobian(const MatrixType &matrix,
                 std::function<void(double t, const VectorType &u)> fill)
    {
      jacobian =
        internal::matrix_filler("set_jacobian", matrix, std::move(fill));
    }

    /// A temporary matrix would be gone before solve().
    template <typename MatrixType>
    void
    set_jacobian(const MatrixType &&,
                 std::function<void(double, const VectorType &)>) = delete;

    /// Like set_jacobian(), with dS/du for #storage_term. It is needed unless M
    /// holds most of the capacity.
    template <typename MatrixType>
    void
    set_storage_jacobian(
      const MatrixType &matrix,
      std::function<void(double t, const VectorType &u)> fill)
    {
      storage_jacobian = internal::matrix_filler("set_storage_jacobian", matrix,
                                                 std::move(fill));
    }

    /// A temporary matrix would be gone before solve().
    template <typename MatrixType>
    void
    set_storage_jacobian(const MatrixType &&,
                         std::function<void(double, const VectorType &)>) =
      delete;

    /// Forgets the Jacobians of both callbacks.
    void
    clear_jacobian()
    {
      jacobian = storage_jacobian = nullptr;
    }

    /**
     * Copies vectors that A nearly annihilates, such as the rigid motions in
     * elasticity, for Backend::amg; the default is the constant. Call it after
     * reinit(), which forgets them.
     */
    void
    set_near_null_space(const std::vector<VectorType> &modes)
    {
      engine.set_near_null_space(
        [&]
        {
          std::vector<std::vector<double>> entries;
          entries.reserve(modes.size());
          for (const VectorType &mode : modes)
            entries.push_back(internal::read_vector(mode));
          return entries;
        });
    }

    /**
     * Copies the typical size of each unknown, which must be positive. The
     * promise then holds for u_i / sizes_i, so that a field is not lost beside
     * a far larger one. Call it after reinit(), which forgets them. It needs
     * matrices.
     */
    void
    set_scales(const VectorType &sizes)
    {
      engine.set_scales([&] { return internal::read_vector(sizes); });
    }

    /**
     * Adds `amplitude(t) * load` to f, with a copy of @p load. This is the
     * fastest way to give forcing, since its spatial pattern is known.
     */
    void
    add_source(const VectorType &load, std::function<double(double)> amplitude)
    {
      given.sources.push_back(
        {internal::read_vector(load), std::move(amplitude)});
    }

    /**
     * @name Loads and boundary values from Function objects
     *
     * These walk the mesh once. A step then costs the values of the function,
     * which gets set_time() and is evaluated on all threads, as MatrixCreator
     * evaluates a coefficient. It and the DoFHandler are held by reference
     * until clear_sources(). If the mesh or its numbering changes, solve()
     * throws.
     *
     * A function that wraps another must pass set_time() on, which deal.II's
     * own wrappers do not. Report::notes tells of those, and of a boundary id
     * without faces or unknowns.
     *
     * Mappings and quadratures may be hp collections. A mapping is read once,
     * so a later change of its displacement goes unnoticed.
     * @{
     */

    /// Adds to f what `VectorTools::create_right_hand_side` gives.
    template <typename Mapping, int dim, int spacedim, typename Quadrature>
    void
    add_source(const Mapping &mapping,
               const dealii::DoFHandler<dim, spacedim> &dof_handler,
               const Quadrature &quadrature,
               dealii::Function<spacedim> &function)
    {
      given.source_functions.push_back(internal::function_integrals(
        internal::Cells(mapping, dof_handler, quadrature), function));
    }

    /// The same with a linear mapping.
    template <int dim, int spacedim, typename Quadrature>
    void
    add_source(const dealii::DoFHandler<dim, spacedim> &dof_handler,
               const Quadrature &quadrature,
               dealii::Function<spacedim> &function)
    {
      add_source(internal::linear_mappings(dof_handler), dof_handler,
                 quadrature, function);
    }

    /// Adds to f what `VectorTools::create_boundary_right_hand_side` gives. No
    /// @p boundary_ids means the whole boundary.
    template <typename Mapping, int dim, int spacedim, typename Quadrature>
    void
    add_boundary_source(
      const Mapping &mapping,
      const dealii::DoFHandler<dim, spacedim> &dof_handler,
      const Quadrature &face_quadrature,
      dealii::Function<spacedim> &function,
      const std::set<dealii::types::boundary_id> &boundary_ids = {})
    {
      given.source_functions.push_back(internal::function_integrals(
        internal::BoundaryFaces("add_boundary_source", mapping, dof_handler,
                                face_quadrature, boundary_ids),
        function));
    }

    /// The same with a linear mapping.
    template <int dim, int spacedim, typename Quadrature>
    void
    add_boundary_source(
      const dealii::DoFHandler<dim, spacedim> &dof_handler,
      const Quadrature &face_quadrature,
      dealii::Function<spacedim> &function,
      const std::set<dealii::types::boundary_id> &boundary_ids = {})
    {
      add_boundary_source(internal::linear_mappings(dof_handler), dof_handler,
                          face_quadrature, function, boundary_ids);
    }

    /// Prescribes what `VectorTools::interpolate_boundary_values` gives. Where
    /// two meet, the later call wins, and #boundary_values wins over both.
    /// Throws for an element without support points on its faces.
    template <typename Mapping, int dim, int spacedim>
    void
    add_boundary_values(const Mapping &mapping,
                        const dealii::DoFHandler<dim, spacedim> &dof_handler,
                        const dealii::types::boundary_id boundary_id,
                        dealii::Function<spacedim> &function,
                        const dealii::ComponentMask &component_mask = {})
    {
      given.boundary_functions.push_back(internal::boundary_interpolation(
        dealii::hp::MappingCollection<dim, spacedim>(mapping), dof_handler,
        boundary_id, function, component_mask));
    }

    /// The same with a linear mapping.
    template <int dim, int spacedim>
    void
    add_boundary_values(const dealii::DoFHandler<dim, spacedim> &dof_handler,
                        const dealii::types::boundary_id boundary_id,
                        dealii::Function<spacedim> &function,
                        const dealii::ComponentMask &component_mask = {})
    {
      add_boundary_values(internal::linear_mappings(dof_handler), dof_handler,
                          boundary_id, function, component_mask);
    }
    /// @}

    /// Removes all sources, and the functions of add_boundary_values().
    void
    clear_sources()
    {
      given.sources.clear();
      given.source_functions.clear();
      given.boundary_functions.clear();
    }

    /**
     * @name Nonlinear terms from laws at quadrature points
     *
     * A law is called as `law(u, at)` or `law(u, grad_u, at)`, where `at` is a
     * CellPoint or a FacePoint. With n components, as in `add_reaction<3>()`, a
     * value is a `Tensor<1, n>` and a gradient a `Tensor<1, n, Tensor<1,
     * spacedim>>`. The law is copied, and is called on all threads at once. Its
     * argument may be a poor iterate; for one outside its domain, return a NaN.
     * The Jacobian comes from differences of the law.
     *
     * These walk the mesh once, and throw for an element that is not primitive.
     * The DoFHandler is held by reference until clear_laws(). If the mesh, its
     * ids or its numbering change, solve() throws. Mappings and quadratures may
     * be hp collections.
     * @{
     */

    /// Adds the integrals of the @p law times the test functions to N. No @p
    /// material_ids means all cells.
    template <int n_components = 1,
              typename Mapping,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_reaction(const Mapping &mapping,
                 const dealii::DoFHandler<dim, spacedim> &dof_handler,
                 const Quadrature &quadrature,
                 Law law,
                 const std::set<dealii::types::material_id> &material_ids = {})
    {
      given.nonlinear.laws.push_back(
        internal::make_law<internal::TestFunction::value, n_components>(
          internal::Cells(mapping, dof_handler, quadrature, material_ids),
          std::move(law)));
    }

    /// The same with a linear mapping.
    template <int n_components = 1,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_reaction(const dealii::DoFHandler<dim, spacedim> &dof_handler,
                 const Quadrature &quadrature,
                 Law law,
                 const std::set<dealii::types::material_id> &material_ids = {})
    {
      add_reaction<n_components>(internal::linear_mappings(dof_handler),
                                 dof_handler, quadrature, std::move(law),
                                 material_ids);
    }

    /// Adds those of the @p law times their gradients to N. Diffusion is
    /// `k(u)*grad_u`.
    template <int n_components = 1,
              typename Mapping,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_flux(const Mapping &mapping,
             const dealii::DoFHandler<dim, spacedim> &dof_handler,
             const Quadrature &quadrature,
             Law law,
             const std::set<dealii::types::material_id> &material_ids = {})
    {
      given.nonlinear.laws.push_back(
        internal::make_law<internal::TestFunction::gradient, n_components>(
          internal::Cells(mapping, dof_handler, quadrature, material_ids),
          std::move(law)));
    }

    /// The same with a linear mapping.
    template <int n_components = 1,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_flux(const dealii::DoFHandler<dim, spacedim> &dof_handler,
             const Quadrature &quadrature,
             Law law,
             const std::set<dealii::types::material_id> &material_ids = {})
    {
      add_flux<n_components>(internal::linear_mappings(dof_handler),
                             dof_handler, quadrature, std::move(law),
                             material_ids);
    }

    /// Like add_reaction() on faces, where the @p law is what flows out. No @p
    /// boundary_ids means the whole boundary.
    template <int n_components = 1,
              typename Mapping,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_boundary_reaction(
      const Mapping &mapping,
      const dealii::DoFHandler<dim, spacedim> &dof_handler,
      const Quadrature &face_quadrature,
      Law law,
      const std::set<dealii::types::boundary_id> &boundary_ids = {})
    {
      given.nonlinear.laws.push_back(
        internal::make_law<internal::TestFunction::value, n_components>(
          internal::BoundaryFaces("add_boundary_reaction", mapping, dof_handler,
                                  face_quadrature, boundary_ids),
          std::move(law)));
    }

    /// The same with a linear mapping.
    template <int n_components = 1,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_boundary_reaction(
      const dealii::DoFHandler<dim, spacedim> &dof_handler,
      const Quadrature &face_quadrature,
      Law law,
      const std::set<dealii::types::boundary_id> &boundary_ids = {})
    {
      add_boundary_reaction<n_components>(
        internal::linear_mappings(dof_handler), dof_handler, face_quadrature,
        std::move(law), boundary_ids);
    }

    /// Like add_reaction(), for S. The @p law is what is stored, such as the
    /// enthalpy, and not the capacity.
    template <int n_components = 1,
              typename Mapping,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_storage(const Mapping &mapping,
                const dealii::DoFHandler<dim, spacedim> &dof_handler,
                const Quadrature &quadrature,
                Law law,
                const std::set<dealii::types::material_id> &material_ids = {})
    {
      given.storage.laws.push_back(
        internal::make_law<internal::TestFunction::value, n_components>(
          internal::Cells(mapping, dof_handler, quadrature, material_ids),
          std::move(law)));
    }

    /// The same with a linear mapping.
    template <int n_components = 1,
              int dim,
              int spacedim,
              typename Quadrature,
              typename Law>
    void
    add_storage(const dealii::DoFHandler<dim, spacedim> &dof_handler,
                const Quadrature &quadrature,
                Law law,
                const std::set<dealii::types::material_id> &material_ids = {})
    {
      add_storage<n_components>(internal::linear_mappings(dof_handler),
                                dof_handler, quadrature, std::move(law),
                                material_ids);
    }
    /// @}

    /// Removes all laws.
    void
    clear_laws()
    {
      given.nonlinear.laws.clear();
      given.storage.laws.clear();
    }

    /**
     * Has @p receive called with the time and the product of @p weights and u
     * for every step in order, on every rank, whatever
     * Settings::output_interval is. The states are not formed for it, and zero
     * weights cost nothing.
     */
    void
    add_probe(const VectorType &weights,
              std::function<void(double t, double value)> receive)
    {
      given.probes.push_back(internal::read_probe(weights, std::move(receive)));
    }

    /**
     * The same for the velocity of a second-order scheme. It follows from the
     * scheme's own updates, and the steps are solved accurately enough for it.
     * Only `leap_frog` and `newmark` with 2 beta < gamma form the states for
     * it.
     */
    void
    add_velocity_probe(const VectorType &weights,
                       std::function<void(double t, double value)> receive)
    {
      given.probes.push_back(
        internal::read_probe(weights, std::move(receive),
                             internal::Problem::Probe::Quantity::velocity));
    }

    /// The same for the acceleration, which an adaptive scheme does not have.
    void
    add_acceleration_probe(const VectorType &weights,
                           std::function<void(double t, double value)> receive)
    {
      given.probes.push_back(
        internal::read_probe(weights, std::move(receive),
                             internal::Problem::Probe::Quantity::acceleration));
    }

    /**
     * Ends a run at the first step where the product of @p weights and u has
     * reached the @p level, from the side on which that run began. An adaptive
     * scheme ends at the crossing itself. Of several levels, the first that is
     * reached ends the run.
     */
    void
    stop_at(const VectorType &weights, const double level)
    {
      given.probes.push_back(internal::read_probe(weights, {}));
      given.probes.back().level = level;
    }

    /**
     * Ends the running solve at its last checked step or, if none is running,
     * the next one at its start. It may be called from any thread, from a
     * callback and from a signal handler. With several ranks, one of them is
     * enough.
     */
    void
    request_stop() const noexcept
    {
      engine.request_stop();
    }

    /// Removes all probes, and the levels of stop_at().
    void
    clear_probes()
    {
      given.probes.clear();
    }

    /**
     * Sets the times and the steps of the next solve(), to continue a run.
     * The basis of a projection is reused for as long as that pays.
     * If the step size stays the same to the last digits, and the number of
     * steps too, the factorisations that a method keeps are reused. Without
     * resume(), each solve() starts BDF afresh. Caputo's memory is kept if the
     * time, the state and the step size continue the last solve(); if only the
     * time does, Report::notes says why it was lost.
     */
    void
    set_interval(const double initial_time,
                 const double final_time,
                 const unsigned int n_steps)
    {
      settings.initial_time = initial_time;
      settings.final_time = final_time;
      settings.n_steps = n_steps;
      settings.times.clear();
    }

    /// Like set_interval(), for steps that end at these increasing @p times.
    void
    set_times(const double initial_time, const std::vector<double> &times)
    {
      if (times.empty())
        throw InvalidInput(
          "set_times() was given no times. Give it the end of every step.");
      settings.initial_time = initial_time;
      settings.times = times;
    }

    /**
     * What the scheme needs beside u and v to go on from the end of the last
     * solve(), on the mesh of that solve. For `caputo` that is every state, and
     * it has to be asked for before reinit(). Collective.
     */
    RestartData<VectorType>
    restart_data() const
    {
      const internal::RawRestartData raw = engine.restart_data();
      RestartData<VectorType> data{raw.step, raw.times,
                                   std::vector<VectorType>(raw.vectors.size())};
      for (std::size_t j = 0; j < raw.vectors.size(); ++j)
      {
        data.vectors[j].reinit(*last_layout);
        internal::write_vector(raw.vectors[j].data(), data.vectors[j],
                               internal::Ghosts::cleared);
      }
      return data;
    }

    /**
     * Copies @p data, so that the next solve() goes on as part of the run that
     * they come from, and numbers its steps on from theirs. That solve() throws
     * unless they fit its scheme, its matrices and its initial time. They are
     * kept until a solve() returns; data that are default-constructed remove
     * them.
     */
    void
    resume(const RestartData<VectorType> &data)
    {
      internal::RawRestartData raw{data.step, data.times, {}};
      for (const VectorType &vector : data.vectors)
        raw.vectors.push_back(internal::read_vector(vector));
      engine.resume(std::move(raw));
    }

    /// Takes @p u from the initial to the final time, or to a stop. If this
    /// throws, @p u is unchanged and the stepper can be used again.
    Report
    solve(VectorType &u)
    {
      return integrate(u, nullptr);
    }

    /// The same for a second-order equation, with the velocity @p v.
    Report
    solve(VectorType &u, VectorType &v)
    {
      return integrate(u, &v);
    }

    /**
     * Does what solve() does, and then solves the adjoint of the discrete
     * scheme for the derivatives of the @p objective. It refuses N and S,
     * Caputo and adaptive schemes, #should_stop, stop_at(), resume(), and a
     * Pencil or Operators that are not symmetric. Steps that do not fit into
     * Settings::memory_limit are taken again from checkpoints, without output,
     * so inputs must give the same values each time.
     */
    Gradient<VectorType>
    gradient(VectorType &u, const Objective<VectorType> &objective)
    {
      return differentiate(u, nullptr, objective);
    }

    /// The same for a second-order equation, with the velocity @p v.
    Gradient<VectorType>
    gradient(VectorType &u,
             VectorType &v,
             const Objective<VectorType> &objective)
    {
      return differentiate(u, &v, objective);
    }

    /// Optional: writes a load for time t, which adds to the sources. The
    /// vector comes sized and zeroed.
    std::function<void(double t, VectorType &f)> right_hand_side;

    /**
     * Optional: writes N(t, u) into a vector that comes sized and zeroed, and
     * is treated like a load. It adds to the laws. @p u has its constraints
     * distributed, and may be a poor iterate; for one outside N's domain, write
     * a NaN. Each scheme weights N as it does A u.
     */
    std::function<void(double t, const VectorType &u, VectorType &n)>
      nonlinear_term;

    /// Optional: the same for S(t, u), in a first-order equation. Each scheme
    /// weights S as it does M u, and M may be zero.
    std::function<void(double t, const VectorType &u, VectorType &s)>
      storage_term;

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

    /**
     * Optional, for a second-order equation: the same with the velocity, after
     * #output_step. A velocity may cost a solve with M, and the loads of its
     * step.
     */
    std::function<void(double t,
                       const VectorType &u,
                       const VectorType &v,
                       unsigned int step)>
      output_motion;

    /**
     * Optional: is asked after every step, delivered or not, once its probes
     * and its output have been called. If it returns true on any rank, the run
     * ends there, and that step is delivered.
     */
    std::function<bool(double t)> should_stop;

    /**
     * Optional: is told how far the solve has got, a few times a second at
     * most, also inside a window, and once at the end. Each rank calls its own
     * by its own clock, so it must not communicate. See progress_bar().
     */
    std::function<void(const Progress &)> progress;

  private:
    using Reader =
      std::function<void(internal::Problem &, internal::Engine::Vectors &)>;

    /// Hands the problem to @p advance, which calls the engine.
    void
    run(VectorType &u,
        VectorType *v,
        const std::function<void(const Reader &, internal::Engine::Vectors &)>
          &advance);

    Report
    integrate(VectorType &u, VectorType *v);

    Gradient<VectorType>
    differentiate(VectorType &u,
                  VectorType *v,
                  const Objective<VectorType> &objective);

    Settings settings;
    internal::Engine engine;

    /// What has been added; the callbacks are read by each run.
    internal::Problem given;
    std::function<internal::RawMatrix(double, const VectorType &)> jacobian,
      storage_jacobian;

    /// A vector like the u of the last solve that has returned.
    std::shared_ptr<const VectorType> last_layout;
  };

  template <typename VectorType>
  Report
  TimeStepper<VectorType>::integrate(VectorType &u, VectorType *const v)
  {
    Report report;
    run(u, v,
        [&](const Reader &read, internal::Engine::Vectors &vectors)
        {
          report = engine.solve(Settings(settings), read, vectors,
                                dealii::MultithreadInfo::n_threads());
        });
    return report;
  }

  template <typename VectorType>
  Gradient<VectorType>
  TimeStepper<VectorType>::differentiate(VectorType &u,
                                         VectorType *const v,
                                         const Objective<VectorType> &objective)
  {
    Gradient<VectorType> result;
    run(u, v,
        [&](const Reader &read, internal::Engine::Vectors &vectors)
        {
          result = internal::write_gradient(
            engine.gradient(Settings(settings), read,
                            internal::read_objective(objective, u), vectors,
                            dealii::MultithreadInfo::n_threads()),
            u, v != nullptr);
        });
    return result;
  }

  template <typename VectorType>
  void
  TimeStepper<VectorType>::run(
    VectorType &u,
    VectorType *const v,
    const std::function<void(const Reader &, internal::Engine::Vectors &)>
      &advance)
  {
    std::shared_ptr<const VectorType> layout;
    const auto read =
      [&](internal::Problem &problem, internal::Engine::Vectors &vectors)
    {
      const internal::StateArgument<VectorType> state(u);
      layout = state.layout();
      internal::check_writable(u);
      vectors.u = internal::read_vector(u);
      vectors.owned = internal::owned_ranges(u);
      if (v == &u)
        throw InvalidInput("solve(u, v) was given the same vector twice. Pass "
                           "the velocity in a vector of its own.");
      if (v != nullptr)
      {
        internal::check_writable(*v);
        vectors.v = internal::read_vector(*v);
      }
      problem = given;
      problem.allows_threads = !internal::is_distributed<VectorType>;
      // By reference, so that what they count lasts from solve to solve.
      if (should_stop)
        problem.should_stop = std::ref(should_stop);
      if (progress)
        problem.progress = std::ref(progress);
      if (right_hand_side)
        problem.make_loader = [this, &u]
        { return internal::loader_of(right_hand_side, u); };
      internal::connect(nonlinear_term, jacobian, u, state, problem.nonlinear);
      internal::connect(storage_term, storage_jacobian, u, state,
                        problem.storage);
      if (boundary_values)
        problem.boundary_values = internal::boundary_loader_of(boundary_values);
      if (output_step)
        problem.output_step = internal::state_reader_of(output_step, state);
      if (output_motion)
        problem.output_motion =
          internal::motion_reader_of(output_motion, state, u);
    };

    internal::Engine::Vectors result;
    advance(read, result);
    last_layout = layout;
    internal::write_vector(result.u.data(), u);
    if (v != nullptr)
      internal::write_vector(result.v->data(), *v);
  }
} // namespace ParaDiag

#endif
