#ifndef PARADIAG_TESTS_STEPPER_H
#define PARADIAG_TESTS_STEPPER_H

#include "support/loops.h"

#include <paradiag/time_stepper.h>

#include <boost/test/unit_test.hpp>

#include <array>

extern template class ParaDiag::TimeStepper<Tests::Vector>;

namespace Tests
{
  using ParaDiag::Backend;
  using ParaDiag::Matrices;
  using ParaDiag::Method;
  using FullMatrix = dealii::FullMatrix<double>;
  using ParaDiag::Scheme;
  using ParaDiag::Shifts;
  using Stepper = ParaDiag::TimeStepper<Vector>;
  using Data = Stepper::AdditionalData;

  inline constexpr std::array all_methods{
    Method::automatic,     Method::sequential,      Method::projection,
    Method::interpolation, Method::low_rank_update, Method::gmres,
    Method::stationary};

  inline constexpr std::array all_shifts{
    Shifts::automatic,        Shifts::two_discs,       Shifts::zolotarev,
    Shifts::zolotarev_cyclic, Shifts::equidistributed, Shifts::extended_krylov,
    Shifts::adaptive};

  /// All but the low-rank update if @p scheme is Caputo's.
  std::vector<Method>
  methods_for(const Scheme &scheme);

  Data
  make_data(const Scheme &scheme,
            unsigned int n_steps,
            unsigned int steps_per_window = 0,
            Method method = Method::automatic);

  /// Hands the sources and callbacks of @p problem to @p stepper.
  void
  connect(Stepper &stepper, const Problem &problem);

  /// A stepper that is ready to solve @p problem.
  Stepper
  make_stepper(const Problem &problem, const Data &data);

  struct Outcome
  {
    Steps steps;
    Vector u, v;
    ParaDiag::Report report;
  };

  /// Solves from the initial vectors of @p problem, and collects the steps.
  Outcome
  run(Stepper &stepper, const Problem &problem, bool second_order = false);
  Outcome
  run(const Problem &problem, const Data &data);

  /// Checks that every method is within 100 tolerances of @p reference, at
  /// every step.
  void
  check_every_method(const Problem &problem, Data data, const Steps &reference);

  /// The same against the plain loop.
  void
  check_every_method(const Problem &problem, const Data &data);

  /// Gives the steps of the @p data three sizes, which take turns after @p
  /// n_equal steps.
  Data
  with_unequal_steps(Data data, unsigned int n_equal);

  inline FullMatrix
  identity_matrix(const unsigned int n)
  {
    return FullMatrix(dealii::IdentityMatrix(n));
  }

  /// The message of the @p Exception that @p action throws.
  template <typename Exception = ParaDiag::InvalidInput>
  std::string
  message_of(const std::function<void()> &action)
  {
    try
    {
      action();
    }
    catch (const Exception &error)
    {
      return error.what();
    }
    return "nothing was thrown";
  }

  void
  check_contains(const std::string &message, const std::string &part);
} // namespace Tests

#endif
