#ifndef PARADIAG_EXAMPLES_STEEL_PLATE_H
#define PARADIAG_EXAMPLES_STEEL_PLATE_H

#include "common/discretization.h"

#include <cmath>

/// A square plate of 20 cm, which a torch heats for 200 s. All is in SI units
/// and kelvins. The material is made up, after steel.
namespace Examples::Steel
{
  constexpr double room = 293;
  constexpr double stefan_boltzmann = 5.670374419e-8;

  /// The heat capacity of a cubic metre.
  inline double
  capacity(const double temperature)
  {
    return 3.6e6 * (1 + 8e-4 * (temperature - room));
  }

  /// Its integral.
  inline double
  enthalpy(const double temperature)
  {
    return 3.6e6 *
           (temperature + 4e-4 * (temperature - room) * (temperature - room));
  }

  inline double
  conductivity(const double temperature)
  {
    return 50 * (1 - 4e-4 * (temperature - room));
  }

  /// What a black wall loses to the room.
  inline double
  radiation(const double temperature)
  {
    const double square = temperature * temperature;
    return stefan_boltzmann * (square * square - room * room * room * room);
  }

  /// The power of a reaction in a cubic metre, by Arrhenius' law.
  constexpr double activation = 6000;
  inline double
  heat_release(const double temperature)
  {
    return 1e9 * std::exp(-activation / temperature);
  }

  /// What depends on the temperature. The matrices hold the rest, at that of
  /// the room.
  struct Physics
  {
    double emissivity = 0;
    bool has_varying_conductivity = false;
    bool has_varying_capacity = false;
    bool has_reaction = false;
  };

  /// Its model has the terms twice: assembled with FEValues for a loop, and as
  /// laws.
  std::unique_ptr<Discretization>
  make_plate(unsigned int refinements, const Physics &physics);
} // namespace Examples::Steel

#endif
