#ifndef PARADIAG_INTERNAL_PARAMETER_HANDLER_H
#define PARADIAG_INTERNAL_PARAMETER_HANDLER_H

// Not part of the interface: the settings as entries of a ParameterHandler.

#include <paradiag/exceptions.h>
#include <paradiag/internal/parameters.h>

#include <deal.II/base/parameter_handler.h>
#include <deal.II/base/patterns.h>

#include <memory>

namespace ParaDiag::internal
{
  /// Matches the texts that a setting accepts, so that ParameterHandler refuses
  /// any other with its file and line.
  class ParameterPattern : public dealii::Patterns::PatternBase
  {
  public:
    explicit ParameterPattern(const Parameter &parameter)
      : parameter(parameter)
    {
    }

    bool
    match(const std::string &text) const override
    {
      try
      {
        Settings scratch;
        parameter.set(scratch, text);
        cause.clear();
        return true;
      }
      catch (const InvalidInput &error)
      {
        cause = std::string(" ") + error.what();
        return false;
      }
    }

    std::string
    description(const OutputStyle /*style*/) const override
    {
      return parameter.pattern + cause;
    }

    std::unique_ptr<PatternBase>
    clone() const override
    {
      return std::make_unique<ParameterPattern>(parameter);
    }

  private:
    const Parameter &parameter;

    /// Why the last text was refused. ParameterHandler's message shows only the
    /// description.
    mutable std::string cause;
  };

  inline void
  declare_parameters(Settings &settings, dealii::ParameterHandler &prm)
  {
    for (const Parameter &parameter : parameters())
    {
      prm.declare_entry(parameter.name, parameter.get(settings),
                        ParameterPattern(parameter), parameter.help);
      prm.add_action(parameter.name,
                     [&settings, &parameter](const std::string &text)
                     { parameter.set(settings, text); });
    }
  }
} // namespace ParaDiag::internal

#endif
