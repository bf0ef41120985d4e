#pragma once

#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /// The interface by which gradient() stores each accepted window of a run.
  class Recorder
  {
  public:
    virtual ~Recorder() = default;

    /// The @p window that follows the @p history. Its matrices may be aliased.
    virtual void
    record(SolvedWindow &window, const History &history) = 0;
  };

  /// Takes the steps up to the end or a stop, from the @p initial state to the
  /// @p last, which may be the same object, window by window. Continues the
  /// earlier solves if it can. With a @p recorder no feedback is allowed, and
  /// the histories refer to @p initial.
  Report
  run(const SolveCall &call,
      const State &initial,
      State &last,
      Recorder *recorder = nullptr);

  /// Takes the windows of such a run again, without output, from a @p
  /// checkpoint up to the one with the step @p last.
  Report
  repeat_run(const SolveCall &call,
             const State &initial,
             const History &checkpoint,
             std::size_t last,
             Recorder &recorder);
} // namespace ParaDiag::internal
