#ifndef PARADIAG_EXCEPTIONS_H
#define PARADIAG_EXCEPTIONS_H

#include <stdexcept>
#include <string>

/// Time integration a whole window of steps at once.
namespace ParaDiag
{
  /**
   * The matrices, the data or the settings cannot be used. The message names
   * the cause and the remedy. Thrown in Release builds too.
   */
  class InvalidInput : public std::invalid_argument
  {
  public:
    using std::invalid_argument::invalid_argument;
  };

  /**
   * The method could not show that its answer is as close to sequential
   * stepping as promised. No step of the failed window has been delivered.
   */
  class NoConvergence : public std::runtime_error
  {
  public:
    /// Constructor.
    NoConvergence(const std::string &message,
                  const unsigned int iterations,
                  const double residual)
      : std::runtime_error(message)
      , n_iterations(iterations)
      , last_residual(residual)
    {
    }

    /// Iterations spent on the window.
    unsigned int n_iterations;

    /// The last relative residual of the window.
    double last_residual;
  };
} // namespace ParaDiag

#endif
