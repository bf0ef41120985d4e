#pragma once

#include "base/settings/message.h"

#include <boost/algorithm/string/case_conv.hpp>
#include <boost/algorithm/string/trim.hpp>

#include <cmath>
#include <vector>

namespace ParaDiag::internal
{
  /// The parsed text `name` or `name(number, ...)` of a parameter file.
  class Call
  {
  public:
    /// Messages call it the @p subject, and show the @p example.
    Call(const std::string &source, const char *subject, const char *example)
      : text(boost::trim_copy(source))
      , subject(subject)
    {
      const std::size_t open = text.find('(');
      function = boost::to_lower_copy(boost::trim_copy(text.substr(0, open)),
                                      std::locale::classic());
      if (open == std::string::npos)
        return;
      std::istringstream in(text.substr(open + 1));
      in.imbue(std::locale::classic());
      char separator =
        (in >> std::ws).peek() == ')' ? static_cast<char>(in.get()) : ',';
      for (double number = 0; separator == ',' && in >> number >> separator;)
        arguments.push_back(number);
      require(separator == ')' && !(in >> separator), "The arguments in ",
              subject, " '", text,
              "' cannot be read. Write decimal numbers, as in ", example, '.');
    }

    /// Whether this calls @p name; throws if it does so with another number
    /// of arguments.
    bool
    is(const std::string &name, const std::size_t n_arguments) const
    {
      require(function != name || arguments.size() == n_arguments, "In ",
              subject, ", '", text, "' has ", arguments.size(),
              " arguments, and ", name, " takes ", n_arguments,
              ". Numbers need a decimal point, not a comma.");
      return function == name;
    }

    unsigned int
    count() const
    {
      require(arguments[0] >= 0 && arguments[0] < 1000 &&
                arguments[0] == std::floor(arguments[0]),
              "The argument in ", subject, " '", text,
              "' must be a small whole number.");
      return static_cast<unsigned int>(arguments[0]);
    }

    const std::string text;
    const char *const subject;
    std::string function;
    std::vector<double> arguments;
  };
} // namespace ParaDiag::internal
