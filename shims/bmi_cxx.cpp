// Gives a C++ model the C interface that <interface>bmi-c calls, so that it may be built by any
// compiler. Build it with the model's own compiler, and name the model's header and class:
//
//   cl /LD /EHsc /MD /FIbmi_heat.hxx /DMODEL_TYPE=BmiHeat bmi_cxx.cpp bmi_heat.cxx heat.cxx /Fe:heat.dll
//   g++ -shared -fPIC -include bmi_heat.hxx -DMODEL_TYPE=BmiHeat bmi_cxx.cpp bmi_heat.cxx heat.cxx -o heat.dll
//
// No exception leaves the model: it is printed on standard error, and the call returns 1.
#include <cstddef>
#include <cstdio>
#include <exception>
#include <string>
#include <vector>

#ifdef _WIN32
#define DIMR_EXPORT __declspec(dllexport)
#else
#define DIMR_EXPORT __attribute__((visibility("default")))
#endif

namespace dimr_shim {
namespace {

const std::size_t TEXT_BYTES = 2048;

// The layout of CSDMS's `struct Bmi`, whose functions have various types.
using Function = void (*)();
struct Table {
    void *data;
    Function functions[41];
};

// As a member, the model is destroyed rightly even if its destructor is not virtual.
struct Model {
    MODEL_TYPE member;
};

// A call without a `name` fails in silence: dimr also asks for things that many models do not have.
template <typename Call>
int attempt(const char *name, Call call) {
    try {
        call();
        return 0;
    } catch (const std::exception &error) {
        if (name) std::fprintf(stderr, "%s threw: %s\n", name, error.what());
    } catch (...) {
        if (name) std::fprintf(stderr, "%s threw an exception\n", name);
    }
    std::fflush(stderr);
    return 1;
}

void write(char *into, const std::string &text) { std::snprintf(into, TEXT_BYTES, "%s", text.c_str()); }

// The caller has made room for `count` names.
void write(char **into, const std::vector<std::string> &names, int count) {
    for (int i = 0; i < count && i < static_cast<int>(names.size()); i++) write(into[i], names[i]);
}

int finalize(Table *self) {
    Model *const model = static_cast<Model *>(self->data);
    const int status = model ? attempt("Finalize", [&] { model->member.Finalize(); }) : 1;
    self->data = nullptr;
    delete model;
    return status;
}

}  // namespace

// A member of the table, which runs `statement` on `model`. Its parameters follow.
#define MEMBER(reported_as, statement, ...)                                        \
    reinterpret_cast<Function>(static_cast<int (*)(__VA_ARGS__)>([](__VA_ARGS__) { \
        if (!self->data) return 1;                                                 \
        auto *const model = &static_cast<Model *>(self->data)->member;             \
        return attempt(reported_as, [&] { statement; });                           \
    }))
#define NUMBER(method, T) MEMBER(#method, *out = model->method(), Table *self, T *out)
#define NAMES(method, count) MEMBER(#method, write(out, model->method(), model->count()), Table *self, char **out)
#define VAR_NUMBER(reported_as, method) \
    MEMBER(reported_as, *out = model->method(name), Table *self, const char *name, int *out)
#define VAR_TEXT(reported_as, method) \
    MEMBER(reported_as, write(out, model->method(name)), Table *self, const char *name, char *out)
#define VALUES(method) MEMBER(#method, model->method(name, values), Table *self, const char *name, void *values)
#define GRID_NUMBER(method) MEMBER(nullptr, *out = model->method(grid), Table *self, int grid, int *out)
#define GRID_VALUES(method, T) MEMBER(nullptr, model->method(grid, out), Table *self, int grid, T *out)

extern "C" DIMR_EXPORT void *register_bmi(void *table) {
    Table filled = {nullptr, {
        MEMBER("Initialize", model->Initialize(file), Table *self, const char *file),
        MEMBER("Update", model->Update(), Table *self),
        MEMBER("UpdateUntil", model->UpdateUntil(time), Table *self, double time),
        reinterpret_cast<Function>(finalize),
        MEMBER(nullptr, write(out, model->GetComponentName()), Table *self, char *out),
        NUMBER(GetInputItemCount, int),
        NUMBER(GetOutputItemCount, int),
        NAMES(GetInputVarNames, GetInputItemCount),
        NAMES(GetOutputVarNames, GetOutputItemCount),
        VAR_NUMBER(nullptr, GetVarGrid),
        VAR_TEXT("GetVarType", GetVarType),
        VAR_TEXT(nullptr, GetVarUnits),
        VAR_NUMBER("GetVarItemsize", GetVarItemsize),
        VAR_NUMBER("GetVarNbytes", GetVarNbytes),
        VAR_TEXT(nullptr, GetVarLocation),
        NUMBER(GetCurrentTime, double),
        NUMBER(GetStartTime, double),
        NUMBER(GetEndTime, double),
        MEMBER("GetTimeUnits", write(out, model->GetTimeUnits()), Table *self, char *out),
        NUMBER(GetTimeStep, double),
        VALUES(GetValue),
        MEMBER(nullptr, *out = model->GetValuePtr(name), Table *self, const char *name, void **out),
        nullptr,  // get_value_at_indices, which dimr never calls
        VALUES(SetValue),
        nullptr,  // set_value_at_indices, likewise
        GRID_NUMBER(GetGridRank),
        GRID_NUMBER(GetGridSize),
        MEMBER(nullptr, write(out, model->GetGridType(grid)), Table *self, int grid, char *out),
        GRID_VALUES(GetGridShape, int),
        GRID_VALUES(GetGridSpacing, double),
        GRID_VALUES(GetGridOrigin, double),
        GRID_VALUES(GetGridX, double),
        GRID_VALUES(GetGridY, double),
        GRID_VALUES(GetGridZ, double),
        GRID_NUMBER(GetGridNodeCount),
        GRID_NUMBER(GetGridEdgeCount),
        GRID_NUMBER(GetGridFaceCount),
        GRID_VALUES(GetGridEdgeNodes, int),
        GRID_VALUES(GetGridFaceEdges, int),
        GRID_VALUES(GetGridFaceNodes, int),
        GRID_VALUES(GetGridNodesPerFace, int),
    }};
    attempt("the model's constructor", [&] { filled.data = new Model(); });
    *static_cast<Table *>(table) = filled;
    return table;
}

}  // namespace dimr_shim
