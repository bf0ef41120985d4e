#ifndef PARADIAG_EXAMPLES_COMMAND_LINE_H
#define PARADIAG_EXAMPLES_COMMAND_LINE_H

#include <deal.II/base/parameter_handler.h>

#include <functional>
#include <string>

namespace Examples
{
  /// What an example prints in place of a comparison that it cannot make.
  constexpr const char *no_plain_loop =
    "\nThe example has no plain loop for these settings, so nothing was "
    "compared.\n";

  /**
   * The main function of an example. Fills @p prm from the arguments, which are
   * parameter files and settings such as "Time stepping/Method=gmres", and
   * then calls @p run. Returns the exit status.
   */
  int
  run_example(int argc,
              char **argv,
              const std::string &description,
              dealii::ParameterHandler &prm,
              const std::function<void()> &run);
} // namespace Examples

#endif
