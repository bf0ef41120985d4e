#include "support/stepper.h"

#include <sstream>
#include <thread>

BOOST_AUTO_TEST_SUITE(progress)

using namespace Tests;
using ParaDiag::Progress;

namespace
{
  /// One window, whose loads take at least 0.6 seconds.
  Stepper
  slow_stepper(const Problem &problem)
  {
    Stepper stepper =
      make_stepper(problem, make_data({}, 60, 0, Method::projection));
    stepper.right_hand_side = [](double /*t*/, Vector & /*f*/)
    { std::this_thread::sleep_for(std::chrono::milliseconds(10)); };
    return stepper;
  }
} // namespace

BOOST_AUTO_TEST_CASE(it_is_told_inside_a_window_and_at_the_end)
{
  const auto problem = make_general_problem({});
  Stepper stepper = slow_stepper(*problem);
  std::vector<Progress> calls;
  stepper.progress = [&, thread = std::this_thread::get_id()](const Progress &p)
  {
    BOOST_TEST((std::this_thread::get_id() == thread));
    calls.push_back(p);
  };
  run(stepper, *problem);
  BOOST_REQUIRE(calls.size() >= 2U);
  BOOST_TEST((calls[0].time == 0 && !calls[0].activity.empty()));
  for (std::size_t k = 1; k + 1 < calls.size(); ++k)
    BOOST_TEST((calls[k].seconds > calls[k - 1].seconds + 0.2 &&
                calls[k].fraction >= calls[k - 1].fraction &&
                !calls[k].is_last));
  BOOST_TEST((calls.back().time == 1 && calls.back().fraction == 1 &&
              calls.back().is_last));
}

BOOST_AUTO_TEST_CASE(it_may_stop_the_run_or_throw)
{
  const auto problem = make_general_problem({});
  Stepper stepper = slow_stepper(*problem);
  stepper.progress = [&](const Progress & /*p*/) { stepper.request_stop(); };
  Vector u = problem->u0;
  BOOST_TEST(stepper.solve(u).final_time == 0);
  stepper.should_stop = [](double /*t*/) { return false; };
  stepper.progress = [](const Progress & /*p*/)
  { throw std::domain_error("enough"); };
  check_contains(message_of<std::domain_error>([&] { stepper.solve(u); }),
                 "enough");
  BOOST_TEST(distance({u}, {problem->u0}) == 0);
}

BOOST_AUTO_TEST_CASE(a_file_gets_few_lines)
{
  std::ostringstream file;
  const auto bar = ParaDiag::progress_bar(file);
  for (unsigned int k = 1; k <= 200; ++k)
    bar({k / 100., k / 200., "taking steps", k / 4., k == 200});
  const std::string text = file.str();
  BOOST_TEST(std::count(text.begin(), text.end(), '\n') == 10);
  BOOST_TEST(text.find_first_of("\r\033") == std::string::npos);
  check_contains(text, "100%  t = 2 ");
}

BOOST_AUTO_TEST_SUITE_END()
