// Kernels throw C++ exceptions through their C interface, and only C++ can catch those.
#include <cxxabi.h>

#include <cstdio>
#include <cstdlib>
#include <exception>
#include <string>
#include <typeinfo>

namespace {

void describe_by_type(char *text, std::size_t size) {
    const char *mangled = abi::__cxa_current_exception_type()->name();
    char *name = abi::__cxa_demangle(mangled, nullptr, nullptr, nullptr);
    std::snprintf(text, size, "an exception of type %s", name ? name : mangled);
    std::free(name);
}

}  // namespace

// Runs body(context). If that throws, writes what was thrown to `text` and returns false.
extern "C" bool dimr_guard(void (*body)(void *), void *context, char *text, std::size_t size) {
    try {
        body(context);
        return true;
    } catch (const std::exception &error) {
        std::snprintf(text, size, "%s", error.what());
    } catch (const std::exception *error) {
        std::snprintf(text, size, "%s", error ? error->what() : "a null pointer");
    } catch (const char *message) {
        std::snprintf(text, size, "%s", message ? message : "a null pointer");
    } catch (const std::string &message) {
        std::snprintf(text, size, "%s", message.c_str());
    } catch (abi::__foreign_exception &) {
        // A Rust panic. Swallowing it aborts.
        throw;
    } catch (abi::__forced_unwind &) {
        // A cancelled thread. Swallowing that aborts too.
        throw;
    } catch (...) {
        describe_by_type(text, size);
    }
    return false;
}
