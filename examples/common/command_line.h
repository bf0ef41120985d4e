#ifndef PARADIAG_EXAMPLES_COMMAND_LINE_H
#define PARADIAG_EXAMPLES_COMMAND_LINE_H

#include <deal.II/base/parameter_handler.h>

#include <functional>
#include <string>

namespace Examples
{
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
