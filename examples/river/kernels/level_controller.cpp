// A kernel that holds a water level by moving a weir: a PI controller with a limited speed.
// It takes its inputs through set_var.
#include <algorithm>
#include <cmath>
#include <fstream>
#include <iostream>
#include <limits>
#include <map>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>

#include "bmi.h"

namespace {

// Lines of "key number", with # before a comment.
class InputFile {
  public:
    explicit InputFile(const std::string &path) : path_(path) {
        std::ifstream file(path);
        if (!file) throw std::runtime_error("cannot open " + path);
        std::string line, key, rest;
        for (int number = 1; std::getline(file, line); number++) {
            std::istringstream words(line.substr(0, line.find('#')));
            if (words >> key && (!(words >> values_[key]) || words >> rest))
                throw std::runtime_error(path + ":" + std::to_string(number) + ": \"" + line +
                                         "\" is not a key and a number");
        }
    }

    double operator[](const std::string &key) const {
        const auto found = values_.find(key);
        if (found == values_.end()) throw std::runtime_error(path_ + ": add a line for " + key);
        return found->second;
    }

  private:
    std::string path_;
    std::map<std::string, double> values_;
};

class Controller {
  public:
    explicit Controller(const InputFile &input)
        : setpoint_(input["setpoint"]),
          crest_(input["initial_crest"]),
          proportional_gain_(input["proportional_gain"]),
          integral_gain_(input["integral_gain"]),
          lowest_crest_(input["lowest_crest"]),
          highest_crest_(input["highest_crest"]),
          crest_speed_(input["crest_speed"]) {
        if (lowest_crest_ > highest_crest_ || crest_speed_ < 0)
            throw std::runtime_error("the weir's range or speed is negative");
    }

    // Works out a change of the crest, so that nothing winds up while the weir is at a limit.
    void advance(double dt) {
        time_ += dt;
        if (std::isnan(measured_level_)) return;  // no measurement yet: hold the weir
        const double error = measured_level_ - setpoint_;
        const double error_change = error - last_error_.value_or(error);
        const double drop = proportional_gain_ * error_change + integral_gain_ * error * dt;
        const double reach = crest_speed_ * dt;
        crest_ = std::clamp(crest_ - std::clamp(drop, -reach, reach), lowest_crest_, highest_crest_);
        last_error_ = error;
    }

    double *variable(std::string_view name) {
        if (name == "measured_level") return &measured_level_;
        if (name == "setpoint") return &setpoint_;
        if (name == "crest_level") return &crest_;
        return nullptr;
    }

    double time() const { return time_; }

  private:
    double setpoint_, crest_;
    const double proportional_gain_, integral_gain_, lowest_crest_, highest_crest_, crest_speed_;
    double measured_level_ = std::numeric_limits<double>::quiet_NaN();
    double time_ = 0;
    std::optional<double> last_error_;
};

std::optional<Controller> controller;
char access_type[] = "set_var";

// Not every runner catches exceptions, so none leaves this library.
template <typename Work>
int status_of(Work work) noexcept {
    try {
        work();
        return 0;
    } catch (const std::exception &error) {
        std::cerr << "level_controller: " << error.what() << '\n';
        return 1;
    }
}

}  // namespace

int initialize(const char *input_file) {
    return status_of([&] { controller.emplace(InputFile(input_file)); });
}

int update(double dt) {
    return status_of([&] { controller.value().advance(std::max(dt, 0.0)); });
}

int finalize(void) {
    controller.reset();
    return 0;
}

// A follower's period is the master's, and this one takes any step.
void get_start_time(double *seconds) { *seconds = 0; }
void get_end_time(double *seconds) { *seconds = std::numeric_limits<double>::max(); }
void get_current_time(double *seconds) { *seconds = controller ? controller->time() : 0; }
void get_time_step(double *seconds) { *seconds = 0; }

// Inputs are offered here too: that is how the runner checks their names before the first step.
void get_var(const char *name, void **values) {
    if (std::string_view(name) == "accessType") *values = access_type;
    else if (double *value = controller ? controller->variable(name) : nullptr) *values = value;
}

void set_var(const char *name, const void *values) {
    if (double *value = controller ? controller->variable(name) : nullptr)
        *value = *static_cast<const double *>(values);
    else
        std::cerr << "level_controller: there is no input " << name << '\n';
}
