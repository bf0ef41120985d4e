#ifndef PARADIAG_EXAMPLES_CONSOLE_H
#define PARADIAG_EXAMPLES_CONSOLE_H

#include <paradiag/progress.h>

#include <deal.II/base/mpi.h>

#include <atomic>
#include <csignal>
#include <iostream>

namespace Examples
{
  /// Whether Ctrl-C has ended a run.
  inline std::atomic<bool> was_interrupted{false};

  /// While it lives, a stepper shows its progress, and Ctrl-C ends its run at
  /// the last checked step. A second Ctrl-C ends the program.
  template <typename Stepper>
  class Console
  {
  public:
    explicit Console(Stepper &stepper)
    {
      if (!dealii::Utilities::MPI::job_supports_mpi() ||
          dealii::Utilities::MPI::this_mpi_process(MPI_COMM_WORLD) == 0)
        stepper.progress = ParaDiag::progress_bar(std::cout);
      running = &stepper;
      outer_handler = std::signal(SIGINT, on_interrupt);
    }
    ~Console()
    {
      static_cast<void>(std::signal(SIGINT, outer_handler));
    }
    Console(const Console &) = delete;
    Console &
    operator=(const Console &) = delete;

  private:
    static void
    on_interrupt(int /*signal*/)
    {
      was_interrupted = true;
      running.load()->request_stop();
      static_cast<void>(std::signal(SIGINT, SIG_DFL));
    }

    static inline std::atomic<const Stepper *> running{nullptr};
    void (*outer_handler)(int) = nullptr;
  };
} // namespace Examples

#endif
