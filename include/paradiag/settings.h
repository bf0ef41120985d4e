#ifndef PARADIAG_SETTINGS_H
#define PARADIAG_SETTINGS_H

#include <paradiag/scheme.h>

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace Teuchos
{
  class ParameterList;
}

namespace ParaDiag
{
  /// How a window is solved. A method that is named is never swapped for
  /// another, except in nonlinear runs and some adjoints; Report::notes tells.
  enum class Method
  {
    /// The fastest that can be found for the problem and the machine.
    automatic,
    /// One step after the other, on one factorisation.
    sequential,
    /// All steps in one Krylov space; for forcing with few spatial patterns.
    projection,
    /// Evaluation and interpolation of circulant solves (Ev-Int).
    interpolation,
    /// A circulant solve and a low-rank correction.
    low_rank_update,
    /// GMRES with the circulant preconditioner.
    gmres,
    /// The plain iteration with the circulant preconditioner.
    stationary,
    /// The direct diagonalisation of distinct steps of a theta scheme, such as
    /// geometric ones (ParaDiag-I).
    diagonalization
  };

  /// How Method::low_rank_update solves for its correction.
  enum class Correction
  {
    /// The rational Krylov subspace method.
    rksm,
    /// Factored ADI on the same shifts: more solves, and no orthogonalisation.
    adi
  };

  /// The poles of the rational Krylov spaces of Method::low_rank_update.
  enum class Shifts
  {
    /// The cyclic Zolotarev poles, or a single pole for second-order schemes.
    automatic,
    /// One pole, optimal for two discs.
    two_discs,
    /// As many Zolotarev poles for a disc and an interval as the tolerance
    /// needs.
    zolotarev,
    /// A few such poles, repeated.
    zolotarev_cyclic,
    /// A nested sequence with the same limiting distribution.
    equidistributed,
    /// Zero and infinity in turn.
    extended_krylov,
    /// Each pole where the earlier ones do worst, after Druskin and Simoncini.
    adaptive
  };

  /// The solver for the sparse matrices.
  enum class Backend
  {
    /// The direct solver that is fastest at the size of the matrices, or `amg`
    /// if its factors would not fit in SolverSettings::memory_limit.
    /// Report::backend names it.
    automatic,
    /// CHOLMOD, UMFPACK and KLU, with the factors on one rank.
    suitesparse,
    /// MUMPS, with distributed factors.
    mumps,
    /// Trilinos's Amesos2; always there.
    amesos2,
    /// Belos's CG or GMRES with MueLu's algebraic multigrid. Needs MPI to be
    /// initialised.
    amg
  };

  /// What has been done to the matrices that TimeStepper::reinit() is given.
  enum class Matrices
  {
    /// Read from their entries, for each matrix. Report::matrices has the
    /// finding, and conflicting evidence is refused.
    detect,
    /// Nothing: every entry is part of the problem.
    raw,
    /// Both are condensed with the constraints, whose rows hold placeholders.
    condensed
  };

  /// The name of @p matrices in a parameter file.
  std::string
  to_string(Matrices matrices);

  /// The name of @p method in a parameter file.
  std::string
  to_string(Method method);

  /// The name of @p shifts in a parameter file.
  std::string
  to_string(Shifts shifts);

  /// The name of @p correction in a parameter file.
  std::string
  to_string(Correction correction);

  /// The name of @p backend in a parameter file.
  std::string
  to_string(Backend backend);

  /// Whether this build of the library has @p backend.
  bool
  is_available(Backend backend);

  /// How the equation of a window is solved.
  struct SolverSettings
  {
    /// The solver of a window.
    Method method = Method::automatic;

    /// The poles of Method::low_rank_update.
    Shifts shifts = Shifts::automatic;

    /// The solver for the sparse matrices.
    Backend backend = Backend::automatic;

    /**
     * The relative residual to aim for. Every step is to be within 100 times
     * this of sequential stepping; see TimeStepper.
     */
    double tolerance = 1e-8;

    /// Bytes of windows, bases and factorisations in a process; 0 means half of
    /// what it is allowed.
    std::size_t memory_limit = 0;

    /// @name For experts. A default of zero or empty lets the library choose.
    /// @{

    /// The corner weight of the circulant of `low_rank_update`, `gmres` and
    /// `stationary`, in [-1, 1].
    double alpha = 0;

    /// The radius on which `interpolation` evaluates, in (0, 1].
    double rho = 0;

    /// The number d of points that `interpolation` starts with, and doubles as
    /// needed.
    unsigned int n_interpolation_points = 0;

    /// The number of poles of Shifts::zolotarev_cyclic.
    unsigned int n_cyclic_shifts = 4;

    /// The smallest real part of an eigenvalue of A x = lambda M x, for the
    /// poles.
    std::optional<double> smallest_eigenvalue;

    /// The largest real part of such an eigenvalue.
    std::optional<double> largest_eigenvalue;

    /// The shift q > 0 of the matrix A + q M that `projection` factorises.
    double projection_shift = 0;

    /// Shifts q > 0 for solves with A + q M, which `low_rank_update` repeats in
    /// place of #shifts.
    std::vector<double> space_shifts;

    /// One shift p > 0 for solves with B1 + p B2 for each of #space_shifts.
    std::vector<double> time_shifts;

    /// The most iterations of `gmres` and `stationary`, or rounds of
    /// `low_rank_update`, in a window, and of Parareal.
    unsigned int max_iterations = 200;

    /// The name of an Amesos2 solver, such as `KLU2` or `SuperLU_DIST`.
    std::string amesos2_solver;

    /// MueLu's parameters for Backend::amg, which overrule the library's.
    std::shared_ptr<const Teuchos::ParameterList> amg_parameters;

    /// Lets neighbouring frequencies of `interpolation` and `low_rank_update`
    /// share a factorisation, where that is faster. The paper has one for each.
    bool cluster_frequencies = true;

    /// The solver for the correction of `low_rank_update`.
    Correction correction = Correction::rksm;
    /// @}
  };

  /// A run of time steps. TimeStepper::AdditionalData adds parameter
  /// files.
  struct Settings : SolverSettings
  {
    /// The time of the initial state.
    double initial_time = 0;

    /// The time of the last step.
    double final_time = 1;

    /// The number of steps.
    unsigned int n_steps = 100;

    /// The time discretisation.
    Scheme scheme;

    /// The number of steps that are solved at once; 0 lets the library choose.
    unsigned int steps_per_window = 0;

    /// Every k-th step is delivered, and the last.
    unsigned int output_interval = 1;

    /// The factor of M in the Rayleigh damping C of a second-order equation.
    double mass_damping = 0;

    /// The factor of A in that damping.
    double stiffness_damping = 0;

    /// Whether the constraints have been applied to the matrices already.
    Matrices matrices = Matrices::detect;

    /**
     * Declares that the input callbacks and the amplitudes of sources may be
     * called for different times on several threads at once. Output stays in
     * order on the calling thread. Without effect on distributed vectors.
     */
    bool concurrent_callbacks = false;

    /// The ends of the steps, increasing. If not empty, they replace
    /// #final_time and #n_steps.
    std::vector<double> times;

    /**
     * Takes the nonlinear term from earlier steps, as a semi-implicit loop
     * does: from the last one under a theta scheme, as 3/2 and -1/2 of the last
     * two under Crank-Nicolson, and by an extrapolation of order k under
     * `bdf(k)`. A step then costs one call and one solve. Other schemes refuse
     * it.
     */
    bool explicit_nonlinear_term = false;
  };
} // namespace ParaDiag

#endif
