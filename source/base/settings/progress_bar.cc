#include <paradiag/progress.h>

#include <unistd.h>

#include <iomanip>
#include <iostream>
#include <sstream>

namespace ParaDiag
{
  namespace
  {
    bool
    is_terminal(const std::ostream &out)
    {
      if (&out == &std::cerr || &out == &std::clog)
        return isatty(STDERR_FILENO) != 0;
      return &out == &std::cout && isatty(STDOUT_FILENO) != 0;
    }

    std::string
    line_of(const Progress &progress)
    {
      constexpr std::size_t width = 20;
      std::string bar(static_cast<std::size_t>(width * progress.fraction), '#');
      bar.resize(width, '.');
      std::ostringstream line;
      line << '[' << bar << "] " << std::setw(3)
           << static_cast<int>(100 * progress.fraction)
           << "%  t = " << std::setprecision(4) << progress.time << "  "
           << std::fixed << std::setprecision(1) << progress.seconds << " s  "
           << progress.activity;
      return line.str();
    }
  } // namespace

  std::function<void(const Progress &)>
  progress_bar(std::ostream &out)
  {
    if (is_terminal(out))
      return [&out](const Progress &progress)
      {
        // The escape sequence erases what is left of a longer line.
        out << '\r' << line_of(progress) << "\033[K"
            << (progress.is_last ? "\n" : "") << std::flush;
      };
    return [&out, printed = Progress()](const Progress &progress) mutable
    {
      constexpr double longest_silence = 60;
      const auto tenth = [](const Progress &of)
      { return static_cast<int>(10 * of.fraction); };
      if (!progress.is_last && tenth(progress) == tenth(printed) &&
          progress.seconds < printed.seconds + longest_silence)
        return;
      out << line_of(progress) << std::endl;
      printed = progress.is_last ? Progress() : progress;
    };
  }
} // namespace ParaDiag
