#ifndef PARADIAG_PROGRESS_H
#define PARADIAG_PROGRESS_H

#include <functional>
#include <iosfwd>
#include <string>

namespace ParaDiag
{
  /// How far a solve has got, as TimeStepper::progress is told.
  struct Progress
  {
    /// The time up to which the steps have been checked and delivered. It
    /// stands still while a window is solved, which may be most of a linear
    /// run.
    double time = 0;

    /// The share of the run that has been taken, from 0 to 1. It never falls.
    double fraction = 0;

    /// What the library is doing, in a few words.
    std::string activity;

    /// The wall-clock seconds since the solve began.
    double seconds = 0;

    /// Whether this is the last call of a solve that returns.
    bool is_last = false;
  };

  /**
   * A function for TimeStepper::progress that writes to @p out, which it holds
   * by reference. If that is `std::cout`, `std::cerr` or `std::clog` on a
   * terminal, it redraws one line. Otherwise it prints a line for each tenth of
   * the run, and at least one a minute.
   */
  std::function<void(const Progress &)>
  progress_bar(std::ostream &out);
} // namespace ParaDiag

#endif
