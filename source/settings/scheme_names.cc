#include <paradiag/scheme.h>

#include "settings/message.h"

#include <boost/algorithm/string/case_conv.hpp>
#include <boost/algorithm/string/trim.hpp>

#include <cmath>

namespace ParaDiag
{
  using internal::require;

  namespace
  {
    /// `name` or `name(number, ...)`.
    class Call
    {
    public:
      explicit Call(const std::string &source)
        : text(boost::trim_copy(source))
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
        require(
          separator == ')' && !(in >> separator),
          "The arguments in the scheme '", text,
          "' cannot be read. Write decimal numbers, as in newmark(0.25, 0.5).");
      }

      /// Whether this calls @p name; throws if it does so with another number
      /// of arguments.
      bool
      is(const std::string &name, const std::size_t n_arguments) const
      {
        require(function != name || arguments.size() == n_arguments,
                "The scheme '", text, "' has ", arguments.size(),
                " arguments, and ", name, " takes ", n_arguments,
                ". Numbers need a decimal point, not a comma.");
        return function == name;
      }

      unsigned int
      count() const
      {
        require(arguments[0] >= 0 && arguments[0] < 1000 &&
                  arguments[0] == std::floor(arguments[0]),
                "The argument in the scheme '", text,
                "' must be a small whole number.");
        return static_cast<unsigned int>(arguments[0]);
      }

      const std::string text;
      std::string function;
      std::vector<double> arguments;
    };

    ButcherTableau
    tableau_from(const std::vector<double> &numbers, const std::size_t s)
    {
      const auto row = [&](const std::size_t i)
      {
        return std::vector<double>(numbers.data() + i * s,
                                   numbers.data() + (i + 1) * s);
      };
      ButcherTableau tableau{{}, row(s), row(s + 1)};
      for (std::size_t i = 0; i < s; ++i)
        tableau.a.push_back(row(i));
      return tableau;
    }
  } // namespace

  Scheme
  Scheme::from_name(const std::string &text)
  {
    const Call call(text);
    const std::vector<double> &x = call.arguments;
    if (call.is("backward_euler", 0))
      return backward_euler();
    if (call.is("crank_nicolson", 0))
      return crank_nicolson();
    if (call.is("theta", 1))
      return theta(x[0]);
    if (call.is("bdf", 1))
      return bdf(call.count());
    if (call.is("dirk3", 0))
      return dirk3();
    if (call.is("radau_iia", 1))
      return radau_iia(call.count());
    if (call.is("gauss", 1))
      return gauss(call.count());
    if (call.is("leap_frog", 0))
      return leap_frog();
    if (x.empty() && call.is("newmark", 0))
      return newmark();
    if (call.is("newmark", 2))
      return newmark(x[0], x[1]);
    if (call.is("caputo", 1))
      return caputo(x[0]);
    if (const auto s =
          static_cast<std::size_t>(std::sqrt(static_cast<double>(x.size())));
        call.is("runge_kutta", s * (s + 2)))
      return runge_kutta(tableau_from(x, s));
    throw InvalidInput(
      internal::text("There is no scheme '", call.text,
                     "'. Use backward_euler, crank_nicolson, theta(x), bdf(k), "
                     "dirk3, radau_iia(s), gauss(s), "
                     "runge_kutta(a, b, c), leap_frog, newmark(beta, gamma) or "
                     "caputo(gamma)."));
  }
} // namespace ParaDiag
