#pragma once

#include <paradiag/report.h>

#include <boost/test/unit_test.hpp>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <map>

namespace Tests
{
  inline void
  print_spread(const std::string &name, std::vector<double> values)
  {
    std::sort(values.begin(), values.end());
    std::cout << name << ", in " << values.size() << " runs:";
    for (const double share : {0., 0.01, 0.1, 0.5, 0.9, 0.99, 1.})
      if (!values.empty())
        std::cout
          << ' '
          << values[std::lround(share * static_cast<double>(values.size() - 1))]
          << " (" << 100 * share << "%)";
    std::cout << '\n';
  }

  /// What happened in the runs of a seeded sweep.
  struct Tally
  {
    /// The true @p error is 0 where it does not stand out from rounding.
    void
    add(const ParaDiag::Report &report, const double error)
    {
      ++n_runs;
      if (error > 0)
        ratios.push_back(report.error / error);
      events["limited by rounding"] += report.limited_by_rounding ? 1 : 0;
      for (const std::string &note : report.notes)
        ++events[before_figures(note)];
    }

    void
    add_refusal(const std::string &message)
    {
      BOOST_TEST_MESSAGE("refused: " << message);
      ++n_runs;
      ++n_refused;
      const std::string advice =
        message.find("set_jacobian") != std::string::npos ? "(no Jacobian)" :
                                                            "";
      ++events["refused: " + before_figures(message) + advice];
    }

    void
    print() const
    {
      std::cout << n_runs << " runs\n";
      for (const auto &[event, count] : events)
        std::cout << count << " x " << event << '\n';
      print_spread("Report::error over the true error", ratios);
    }

    static std::string
    before_figures(const std::string &text)
    {
      return text.substr(0, text.find_first_of("0123456789"));
    }

    unsigned int n_runs = 0;
    unsigned int n_refused = 0;
    std::map<std::string, unsigned int> events;

    /// Report::error over the true one.
    std::vector<double> ratios;
  };
} // namespace Tests
