#ifndef PARADIAG_INTERNAL_ENGINE_H
#define PARADIAG_INTERNAL_ENGINE_H

// Not part of the interface: the entry points of the compiled library. Input
// comes from functions, so that one rank's failure to read it reaches them all.

#include <paradiag/gradient.h>
#include <paradiag/internal/system.h>
#include <paradiag/pencil.h>
#include <paradiag/report.h>
#include <paradiag/restart_data.h>

namespace ParaDiag::internal
{
  /// ParaDiag::Objective on this rank's entries.
  struct RawObjective
  {
    std::function<double(unsigned int, unsigned int)> probe_derivative;
    std::function<Problem::Entries(double, const double *, unsigned int)>
      state_derivative;
  };

  using RawGradient = Gradient<std::vector<double>>;
  using RawRestartData = RestartData<std::vector<double>>;

  /// The compiled part of a TimeStepper or a Parareal. It keeps the matrices
  /// and their factorisations from solve to solve.
  class Engine
  {
  public:
    /// This rank's entries of the state, and of the velocity in a second-order
    /// run.
    struct Vectors
    {
      std::vector<double> u;
      std::optional<std::vector<double>> v;
      Ranges owned;
    };

    explicit Engine(MPI_Comm time_communicator);
    Engine(Engine &&other) noexcept;
    Engine &
    operator=(Engine &&other) noexcept;
    ~Engine();

    void
    reinit(const SolverSettings &settings,
           MPI_Comm space_communicator,
           const std::function<RawSystem()> &read,
           unsigned int n_threads);
    void
    reinit(const Pencil &pencil);
    void
    reinit(MPI_Comm space_communicator,
           const std::function<RawOperators()> &read,
           unsigned int n_threads);

    void
    set_near_null_space(
      const std::function<std::vector<std::vector<double>>()> &read);

    void
    set_scales(const std::function<std::vector<double>()> &read);

    void
    set_damping(const std::function<RawMatrix()> &read, unsigned int n_threads);

    void
    add_stiffness(const std::function<RawMatrix()> &read,
                  std::function<double(double)> coefficient,
                  unsigned int n_threads);

    /// Parareal's fine propagator: advances the entries of a state from the
    /// first time to the second.
    using Propagator = std::function<void(double, double, double *)>;

    /// Like solve(), by Parareal with the scheme as its coarse propagator.
    Report
    parareal(const Settings &settings,
             const std::function<void(Problem &, Vectors &)> &read,
             const Propagator &fine,
             Vectors &vectors,
             unsigned int n_threads);

    /// Has @p read fill in the Problem and @p vectors, takes all steps, and
    /// leaves the last state in @p vectors.
    Report
    solve(const Settings &settings,
          const std::function<void(Problem &, Vectors &)> &read,
          Vectors &vectors,
          unsigned int n_threads);

    /// solve(), and then the adjoint.
    RawGradient
    gradient(const Settings &settings,
             const std::function<void(Problem &, Vectors &)> &read,
             const RawObjective &objective,
             Vectors &vectors,
             unsigned int n_threads);

    /// Safe in a signal handler.
    void
    request_stop() const noexcept;

    RawRestartData
    restart_data() const;

    void
    resume(RawRestartData data);

  private:
    class Implementation;
    std::unique_ptr<Implementation> implementation;
  };

  std::unique_ptr<Pencil>
  make_sparse_pencil(const SolverSettings &settings,
                     MPI_Comm communicator,
                     const std::function<RawSystem()> &read,
                     unsigned int n_threads);

  Report
  solve_toeplitz_equation(const Pencil &pencil,
                          const std::vector<double> &b1,
                          const std::vector<double> &b2,
                          Block<const double> f,
                          Block<double> x,
                          const SolverSettings &settings,
                          unsigned int n_threads);
} // namespace ParaDiag::internal

#endif
