#pragma once

#include "problem/load/inputs.h"
#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /**
   * Finds an input that changes once output has been delivered, as the load of
   * a thermostat does. A loop would see that change, but a window has read its
   * inputs before.
   *
   * So inputs are read ahead of the output, and again where a loop would read
   * them: amplitudes and coefficients at every step, and what is costly at a
   * few. One that differs between two readings with no output between them is
   * merely random.
   */
  class FeedbackWatch
  {
  public:
    /// Without @p may_allow, no choice of windows lets feedback work. Short
    /// solves share their readings of costly inputs, and count their steps in
    /// @p n_unwatched_steps.
    FeedbackWatch(const RunContext &run,
                  bool may_allow,
                  std::size_t &n_unwatched_steps);

    /// Comes before any output of the @p window. Collective.
    void
    begin_window(const SolvedWindow &window);

    /// The same for a run that has no windows, with a full state @p u of it.
    void
    begin_run(ConstView u);

    /// Comes after the output of a @p step, when the next is @p gap steps away.
    /// Throws InvalidInput if an input up to there has changed. Collective in
    /// space.
    void
    after_output(std::size_t step, std::size_t gap);

    /// Whether the user's windows end wherever there is output, so that
    /// feedback works as in a loop.
    const bool allows_feedback;

  private:
    using Reading = Input::Reading;

    /// One of the user's functions of time that is watched for feedback, with
    /// the values that it gave before any output was delivered. One that needs
    /// the state is read ahead of each window.
    struct Watched : Input
    {
      /// The steps at which it is read, ascending, and what it gave ahead of
      /// the output.
      std::vector<std::size_t> steps{};
      std::vector<Reading> readings{};

      /// How often it has to give the same before it counts as not random.
      std::size_t n_repeats = 0;
    };

    /// Reads the inputs for the @p n_steps after the @p first ones, of which
    /// this rank may evaluate only its @p share.
    void
    read_ahead(std::size_t first,
               std::size_t n_steps,
               std::optional<Range> share,
               const std::function<Matrix()> &last_state);

    const RunContext &run;
    const Grid &grid = run.grid;
    const double tolerance = run.settings.tolerance;
    std::vector<Watched> inputs;

    /// The full state at the end of the present window.
    Matrix state;
  };
} // namespace ParaDiag::internal
