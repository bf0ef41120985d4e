#ifndef PARADIAG_PARAREAL_H
#define PARADIAG_PARAREAL_H

#include <paradiag/time_stepper.h>

namespace ParaDiag
{
  /**
   * Parareal for any propagator of yours, linear or not. The run has
   * Settings::n_steps slices, which are dealt out to the time ranks. The coarse
   * propagator is one step for M u' + A u = 0 by a theta or Runge-Kutta scheme,
   * and its correction is solved for all slices as one window, by any Method
   * but `diagonalization`, as Kressner, Massei and Zhu propose.
   *
   * Each iteration propagates every slice that is not exact yet, so **this
   * gains only with many more time ranks than iterations**. It ends when the
   * jumps between the slices add up to ten tolerances, relative to the smaller
   * of the largest state and its largest change, and at the latest after as
   * many iterations as there are slices. It throws if Settings::max_iterations
   * comes first.
   */
  template <typename VectorType = dealii::Vector<double>>
  class Parareal
  {
  public:
    /// The same settings as a stepper's.
    using AdditionalData = typename TimeStepper<VectorType>::AdditionalData;

    /// As for TimeStepper.
    explicit Parareal(const AdditionalData &data = AdditionalData(),
                      MPI_Comm time_communicator = MPI_COMM_SELF)
      : settings(data)
      , engine(time_communicator)
    {
    }

    /**
     * Copies the coarse propagator's matrices, as TimeStepper::reinit() does.
     * The @p constraints should hold the Dirichlet rows, with any values: those
     * of the result are the fine propagator's.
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

    /// Takes @p u from the initial to the final time, or throws and leaves it.
    Report
    solve(VectorType &u)
    {
      VectorType state;
      const auto read =
        [&](internal::Problem &problem, internal::Engine::Vectors &vectors)
      {
        if (!fine_propagator)
          throw InvalidInput(
            "Parareal::fine_propagator is empty. Set it before solve().");
        internal::check_writable(u);
        state.reinit(u);
        vectors = {internal::read_vector(u), {}, internal::owned_ranges(u)};
        if (output_step)
          problem.output_step =
            [&](const double t, const double *entries, const unsigned int slice)
          {
            internal::write_vector(entries, state, internal::Ghosts::updated);
            output_step(t, state, slice);
          };
      };
      const auto propagate =
        [&](const double t0, const double t1, double *entries)
      {
        internal::write_vector(entries, state, internal::ghosts_like(u));
        fine_propagator(t0, t1, state);
        if (state.size() != u.size())
          throw InvalidInput(
            "fine_propagator has resized its vector. Keep the mesh as it is.");
        internal::read_vector(state, entries);
      };
      internal::Engine::Vectors result;
      Report report =
        engine.parareal(Settings(settings), read, propagate, result,
                        dealii::MultithreadInfo::n_threads());
      internal::write_vector(result.u.data(), u);
      return report;
    }

    /// Advances @p u from t0 to t1. It is called for the slices in any order,
    /// and may communicate in space but not in time. @p u has its ghost entries
    /// up to date if the argument of solve() has, and zero otherwise.
    std::function<void(double t0, double t1, VectorType &u)> fine_propagator;

    /// Optional: receives the ends of the slices after the last iteration, each
    /// on one time rank.
    std::function<void(double t, const VectorType &u, unsigned int slice)>
      output_step;

  private:
    Settings settings;
    internal::Engine engine;
  };
} // namespace ParaDiag

#endif
