#ifndef PARADIAG_INTERNAL_PARAMETERS_H
#define PARADIAG_INTERNAL_PARAMETERS_H

// Not part of the interface: the settings as text, for ParameterHandler.

#include <paradiag/settings.h>

#include <functional>

namespace ParaDiag::internal
{
  struct Parameter
  {
    std::string name;
    std::string help;

    /// A description of the values, as one of deal.II's patterns would give it.
    std::string pattern;

    std::function<std::string(const Settings &)> get;

    /// Throws InvalidInput if the text is no value.
    std::function<void(Settings &, const std::string &)> set;
  };

  const std::vector<Parameter> &
  parameters();
} // namespace ParaDiag::internal

#endif
