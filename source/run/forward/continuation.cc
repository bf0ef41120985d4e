#include "run/forward/continuation.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  LongMemory
  continued(const Ending &last,
            const Settings &settings,
            const double step_size,
            const ConstView u,
            const Grid &grid,
            const std::function<bool()> &has_room,
            std::vector<std::string> &notes)
  {
    // Times that are summed up, and constraints that are distributed again,
    // differ by rounding.
    constexpr double same = 1e-9;
    constexpr double same_state = 1e-13;
    if (std::abs(settings.initial_time - last.time) >
        same * step_size + 8 * epsilon * std::abs(last.time))
      return {};

    const auto state_differs = [&]
    {
      return grid.max(max_norm(difference(last.u, u))) >
             same_state * grid.max(max_norm(last.u));
    };
    const char *obstacle = nullptr;
    if (!last.memory.origin)
      obstacle = "the matrices or the boundary indices are new";
    else if (std::abs(step_size - last.step_size) > same * step_size)
      obstacle = "the step size differs";
    else if (state_differs())
      obstacle = "u has been changed";
    else if (!has_room())
      obstacle = "memory_limit has no room for it";
    else
      return last.memory;
    notes.push_back(text(
      "The memory of the last solve was not kept, since ", obstacle,
      ". The Caputo derivative starts afresh at t = ", settings.initial_time,
      '.'));
    return {};
  }
} // namespace ParaDiag::internal
