// Calls a method of a bmi::Bmi by its slot in the virtual table, with C's arguments.
// In the Itanium ABI a method is a function whose first argument is the object.
#include <cstdio>
#include <string>
#include <vector>

namespace {

const std::size_t TEXT_BYTES = 2048;
using std::string;

struct Method {
    void *object, *address;

    template <typename Result, typename... Arguments>
    Result call(Arguments... arguments) const {
        return reinterpret_cast<Result (*)(void *, Arguments...)>(address)(object, arguments...);
    }
};

void write(void *into, const string &text) { std::snprintf(static_cast<char *>(into), TEXT_BYTES, "%s", text.c_str()); }

}  // namespace

// `function` is the position in bmi.h. Exceptions pass through.
extern "C" void dimr_cxx_call(void *object, void *address, int function, const char *name, int grid, void *data,
                              std::size_t count) {
    const Method method{object, address};
    int *const integer = static_cast<int *>(data);
    double *const real = static_cast<double *>(data);
    switch (function) {
    case 0: method.call<void>(string(name)); break;
    case 1: case 3: method.call<void>(); break;
    case 2: method.call<void>(*real); break;
    case 4: case 18: write(data, method.call<string>()); break;
    case 5: case 6: *integer = method.call<int>(); break;
    case 7: case 8: {
        const auto names = method.call<std::vector<string>>();
        for (std::size_t i = 0; i < names.size() && i < count; i++) write(static_cast<char **>(data)[i], names[i]);
        break;
    }
    case 9: case 12: case 13: *integer = method.call<int>(string(name)); break;
    case 10: case 11: case 14: write(data, method.call<string>(string(name))); break;
    case 15: case 16: case 17: case 19: *real = method.call<double>(); break;
    case 20: case 23: method.call<void>(string(name), data); break;
    case 21: *static_cast<void **>(data) = method.call<void *>(string(name)); break;
    case 25: case 26: case 34: case 35: case 36: *integer = method.call<int>(grid); break;
    case 27: write(data, method.call<string>(grid)); break;
    default: method.call<void>(grid, data);
    }
}
