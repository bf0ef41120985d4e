// How long a run leaves its user without a word, and how soon it obeys a
// request to stop.

#include "benchmark/measure.h"

#include <cstdio>
#include <future>

namespace Benchmark
{
  namespace
  {
    /// A longer run is stopped after so many seconds.
    constexpr double longest_run = 8;

    struct Response
    {
      double seconds = 0, silence = 0, wait = 0;
      std::string activity;
    };

    /// A run that another thread asks to stop after this @p delay.
    Response
    watch(const Case &problem, const double delay)
    {
      Stepper stepper = stepper_of(problem);
      stepper.output_step = ignore_step;
      Response response;
      stepper.progress = [&](const ParaDiag::Progress &progress)
      {
        if (const double gap =
              progress.seconds -
              std::exchange(response.seconds, progress.seconds);
            gap > response.silence)
        {
          response.silence = gap;
          response.activity = progress.activity;
        }
      };
      std::promise<void> has_ended;
      const std::future<void> timer =
        std::async(std::launch::async,
                   [&, end = has_ended.get_future()]
                   {
                     if (end.wait_for(std::chrono::duration<double>(delay)) ==
                         std::future_status::timeout)
                       stepper.request_stop();
                   });
      const double seconds = seconds_of(
        [&] { solve(stepper, problem.model(), problem.data.scheme); });
      has_ended.set_value();
      response.wait = std::max(seconds - delay, 0.);
      return response;
    }
  } // namespace

  void
  response(const Options &options)
  {
    std::puts("| problem | watched (s) | longest silence (s) | ended by | "
              "longest wait (s) |\n|---|--:|--:|---|--:|");
    for_rows(options,
             [](const std::string &name, const Case &problem)
             {
               const Response whole = watch(problem, longest_run);
               const double wait =
                 std::max(whole.wait,
                          watch(problem, std::min(whole.seconds / 3, 1.)).wait);
               std::printf("| %s | %.2g | %.2f | %s | %.2f |\n", name.c_str(),
                           whole.seconds, whole.silence, whole.activity.c_str(),
                           wait);
               std::fflush(stdout);
             });
  }
} // namespace Benchmark
