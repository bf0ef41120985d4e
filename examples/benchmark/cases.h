#ifndef PARADIAG_BENCHMARK_CASES_H
#define PARADIAG_BENCHMARK_CASES_H

#include "common/discretization.h"
#include "common/stepper.h"

namespace Benchmark
{
  using namespace Examples;

  /// A problem with the settings of its run, which are the defaults but for the
  /// scheme and the steps.
  struct Case
  {
    std::unique_ptr<Discretization> space;
    Stepper::AdditionalData data;

    /// If set, the stepper gets this where the loop assembles its load.
    std::unique_ptr<dealii::Function<2>> source{};

    /// The model of a problem with several fields, which has no #space.
    std::shared_ptr<Model> system{};

    Model &
    model() const
    {
      return system ? *system : space->model;
    }
  };

  /// An initial bump, and two loads that are switched on and off.
  Case
  heat(unsigned int dim,
       unsigned int refinements,
       unsigned int n_steps,
       const ParaDiag::Scheme &scheme = {});

  /// The same with the loads hidden in a callback.
  Case
  heat_with_callback(unsigned int refinements, unsigned int n_steps);

  /// The same with the loads as one Function.
  Case
  heat_with_function(unsigned int refinements, unsigned int n_steps);

  Case
  wind(unsigned int refinements, unsigned int n_steps);

  /// A Gaussian of width 0.1 that goes once around a circle.
  Case
  moving_source(unsigned int refinements, unsigned int n_steps);

  /// Independent random loads at every node and step.
  Case
  noise(unsigned int refinements, unsigned int n_steps);

  /// Blobs in a square with natural walls, whose interfaces are 0.03 wide.
  Case
  allen_cahn(unsigned int refinements, unsigned int n_steps);

  /// heat() with a loss of 20 u^4.
  Case
  radiation(unsigned int refinements, unsigned int n_steps);

  /// heat() with the conductivity 1 + u^2, all of it in the nonlinear term.
  Case
  nonlinear_diffusion(unsigned int refinements, unsigned int n_steps);

  /// Nagumo's equation, with a front 0.014 wide that crosses the square.
  Case
  front(unsigned int refinements, unsigned int n_steps);

  /// heat() with walls whose cooling coefficient swings between 1 and 100.
  Case
  cooling(unsigned int refinements, unsigned int n_steps);

  /// heat() with the conductivity 1 + u^2 at the quadrature points, assembled
  /// with FEValues.
  Case
  assembled_diffusion(unsigned int refinements, unsigned int n_steps);

  /// The Navier-Stokes equations on Taylor-Hood elements, in a closed box whose
  /// fluid is stirred by a swinging force. The convection is assembled with
  /// FEValues.
  Case
  stirred_flow(unsigned int refinements, unsigned int n_steps);

  /// A Gaussian of width 0.02 that goes around a circle on a poor conductor,
  /// assembled by a callback.
  Case
  narrow_beam(unsigned int refinements, unsigned int n_steps);

  /// A pulse of width 0.02.
  Case
  broadband_wave(unsigned int refinements, unsigned int n_steps);

  /// The @p problem with its steps spread evenly over six decades.
  Case
  in_geometric_steps(Case problem);
} // namespace Benchmark

#endif
