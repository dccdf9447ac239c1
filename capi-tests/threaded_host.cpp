// A host whose threads all call at once: four step the river, one reads its clock, and one keeps
// replacing the callback. Usage: threaded_host CONFIG
#include <dimr.h>

#include <atomic>
#include <cmath>
#include <cstring>
#include <future>
#include <stdexcept>
#include <thread>
#include <vector>

#include "check.h"

namespace {

constexpr int STEPPERS = 4, STEPS_EACH = 30;
constexpr double STEP = 60;

const std::thread::id main_thread = std::this_thread::get_id();
std::atomic<int> heard[2];
std::atomic<bool> is_removed{false};

template <int Which>
void callback(char *time, char *message, unsigned level) {
    CHECK(std::strlen(time) == 23 && *message && level <= 5);
    CHECK(std::this_thread::get_id() != main_thread);
    std::this_thread::yield();
    CHECK(!is_removed);
    heard[Which]++;
    if (Which == 1) throw std::runtime_error("a logger's exception must not end the run");
}

template <typename Work>
auto on_a_thread(Work work) {
    return std::async(std::launch::async, work);
}

double now() {
    double seconds = NAN;
    get_current_time(&seconds);
    return seconds;
}

void step_from_several_threads() {
    std::atomic<bool> is_done{false};
    auto reader = on_a_thread([&] {
        for (double last = 0; !is_done; std::this_thread::yield()) {
            const double seconds = now();
            CHECK(seconds >= last && std::fmod(seconds, STEP) == 0);
            last = seconds;
        }
    });
    auto replacer = on_a_thread([&] {
        const DimrLoggerCallback callbacks[] = {callback<0>, nullptr, callback<1>};
        for (unsigned turn = 0; !is_done; turn++) {
            set_logger_callback(callbacks[turn % 3]);
            is_removed = !callbacks[turn % 3];
            std::this_thread::yield();
            is_removed = false;
        }
    });
    std::vector<std::thread> steppers;
    for (int i = 0; i < STEPPERS; i++)
        steppers.emplace_back([] {
            for (int step = 0; step < STEPS_EACH; step++) CHECK(update(STEP) == DIMR_OK);
        });
    for (auto &stepper : steppers) stepper.join();
    is_done = true;
}

// The scheduler decides what the callbacks hear above, so each gets one step for certain.
template <int Which>
void step_with_callback() {
    set_logger_callback(callback<Which>);
    const int before = heard[Which], other = heard[1 - Which];
    CHECK(on_a_thread([] { return update(STEP); }).get() == DIMR_OK);
    CHECK(heard[Which] > before && heard[1 - Which] == other);
    set_logger_callback(nullptr);
}

}  // namespace

int main(int argc, char **argv) {
    CHECK(argc == 2);
    const int debug = 1;
    set_var("feedbackLevel", &debug);
    CHECK(on_a_thread([&] { return initialize(argv[1]); }).get() == DIMR_OK);
    for (int round = 1; round <= 11; round++) {
        step_from_several_threads();
        step_with_callback<0>();
        step_with_callback<1>();
        CHECK(now() == round * (STEPPERS * STEPS_EACH + 2) * STEP);
        void *level = nullptr;
        get_var("river/weir/upstream_level", &level);
        CHECK(level);
        std::printf("@%g %.17g\n", now(), *static_cast<double *>(level));
    }
    CHECK(on_a_thread([] { return update(86400 - now()); }).get() == DIMR_OK);
    CHECK(on_a_thread(finalize).get() == DIMR_OK);
}
