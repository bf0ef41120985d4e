#include <paradiag/scheme.h>

#include "base/settings/call.h"
#include "base/settings/named_tableaus.h"

#include <cmath>

namespace ParaDiag
{
  namespace
  {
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
    const internal::Call call(text, "the scheme", "newmark(0.25, 0.5)");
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
    if (call.is("hht", 1))
      return hht(x[0]);
    if (call.is("generalized_alpha", 1))
      return generalized_alpha(x[0]);
    if (call.is("caputo", 1))
      return caputo(x[0]);
    if (call.is("adaptive", 1))
      return adaptive(x[0]);
    if (call.is("adaptive_second_order", 1))
      return adaptive_second_order(x[0]);
    if (const auto s =
          static_cast<std::size_t>(std::sqrt(static_cast<double>(x.size())));
        call.is("runge_kutta", s * (s + 2)))
      return runge_kutta(tableau_from(x, s));
    if (call.is("forward_euler", 0))
      return theta(0);
    for (const auto &[name, tableau] : internal::named_tableaus())
      if (call.is(name, 0))
      {
        Scheme scheme = runge_kutta(tableau);
        scheme.spelling = name;
        return scheme;
      }
    for (const char *const name :
         {"heun_euler", "bogacki_shampine", "dopri", "fehlberg", "cash_karp"})
      internal::require(call.function != name, "The scheme '", call.text,
                        "' chooses its steps by a local error. Use "
                        "adaptive(accuracy), which bounds the global one.");
    throw InvalidInput(internal::text(
      "There is no scheme '", call.text,
      "'. Use backward_euler, crank_nicolson, theta(x), bdf(k), "
      "dirk3, radau_iia(s), gauss(s), "
      "runge_kutta(a, b, c), leap_frog, newmark(beta, gamma), "
      "hht(alpha), generalized_alpha(rho), "
      "caputo(gamma), adaptive(accuracy), adaptive_second_order(accuracy), or "
      "the name of a method with fixed steps in deal.II's TimeStepping."));
  }
} // namespace ParaDiag
