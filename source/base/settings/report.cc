#include <paradiag/report.h>

#include "base/settings/message.h"

#include <iomanip>
#include <ostream>
#include <sstream>

namespace ParaDiag
{
  std::ostream &
  operator<<(std::ostream &out, const Report &report)
  {
    // A stream of our own leaves the caller's formatting alone.
    std::ostringstream lines;
    lines << std::setprecision(3) << "method          "
          << to_string(report.method);
    if (!report.reason.empty())
      lines << " (" << report.reason << ')';
    lines << "\nresidual        " << report.residual << "\nerror           "
          << report.error
          << (report.limited_by_rounding ? " (limited by rounding)" : "")
          << "\nsteps           " << report.n_steps << "\nwindows         "
          << report.n_windows << "\nfactorizations  " << report.n_factorizations
          << "\nsolves          " << report.n_solves;
    if (report.stopped)
      lines << "\nstopped at      " << internal::text(report.final_time);
    if (report.n_iterations > 0)
      lines << "\niterations      " << report.n_iterations;
    if (report.n_evaluations > 0)
      lines << "\nevaluations     " << report.n_evaluations;
    if (report.n_jacobians > 0)
      lines << "\njacobians       " << report.n_jacobians;
    if (report.basis_size > 0)
      lines << "\nbasis size      " << report.basis_size << "\nrank            "
            << report.rank;

    if (report.time_basis_size > 0)
      lines << "\nbasis in time   " << report.time_basis_size;

    if (report.backend != Backend::automatic)
      lines << "\nbackend         " << to_string(report.backend);
    if (!report.matrices.empty())
      lines << "\nmatrices        " << report.matrices;
    for (const std::string &note : report.notes)
      lines << "\nnote            " << note;

    const Report::Times &time = report.time;
    lines << std::fixed << "\nseconds         " << time.total;
    for (const auto &[name, seconds] : {std::pair("setup", time.setup),
                                        {"forcing", time.forcing},
                                        {"factorization", time.factorization},
                                        {"frequencies", time.frequencies},
                                        {"transforms", time.transforms},
                                        {"krylov", time.krylov},
                                        {"stepping", time.stepping},
                                        {"verification", time.verification},
                                        {"output", time.output}})
      if (seconds > 0)
        lines << "\n  " << std::left << std::setw(14) << name << seconds;
    return out << lines.str() << '\n';
  }
} // namespace ParaDiag
