// The reservoirs of tank.c as a C++ class. OLD_LAYOUT leaves out the virtual destructor.
// Like SLoTH, it makes up a variable for any name, and throws at every question about a grid.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

using std::string;
using Names = std::vector<string>;

#define REFUSED(signature) virtual signature { throw std::logic_error("not implemented"); }

class Tank {
    std::map<string, std::vector<double>> values{{"k", {1}}};
    Names outputs{"runoff", "storage"};
    double now = 0;

    std::vector<double> &at(const string &name) {
        const auto bracket = name.find('(');
        if (bracket == string::npos) return values.try_emplace(name, 6).first->second;
        const auto [made, is_new] = values.try_emplace(name.substr(0, bracket), std::stoi(name.substr(bracket + 1)));
        if (is_new) outputs.push_back(made->first);
        return made->second;
    }

  public:
#ifndef OLD_LAYOUT
    virtual ~Tank() = default;
#endif
    virtual void Initialize(string file) { if (file == "throws") throw std::runtime_error("no such basin"); }
    virtual void Update() { UpdateUntil(now + 1); }
    virtual void UpdateUntil(double time) {
        const double k = at("k")[0];
        for (int i = 0; i < 6; i++) {
            at("storage")[i] += (at("rain")[i] / k - at("storage")[i]) * -std::expm1(-k * (time - now));
            at("runoff")[i] = k * at("storage")[i];
        }
        now = time;
    }
    virtual void Finalize() { std::puts("@finalized"); }
    virtual string GetComponentName() { return "Reservoirs with a name too long for a small string"; }
    virtual int GetInputItemCount() { return 1; }
    virtual int GetOutputItemCount() { return static_cast<int>(outputs.size()); }
    virtual Names GetInputVarNames() { return {"rain"}; }
    virtual Names GetOutputVarNames() { return outputs; }
    REFUSED(int GetVarGrid(string))
    virtual string GetVarType(string) { return "double"; }
    virtual string GetVarUnits(string name) { return name == "storage" ? "mm" : "mm/h"; }
    virtual int GetVarItemsize(string) { return 8; }
    virtual int GetVarNbytes(string name) { return 8 * static_cast<int>(at(name).size()); }
    virtual string GetVarLocation(string) { return "node"; }
    virtual double GetCurrentTime() { return now; }
    virtual double GetStartTime() { return 0; }
    virtual double GetEndTime() { return 5; }
    virtual string GetTimeUnits() { return "hours"; }
    virtual double GetTimeStep() { return 1; }
    virtual void GetValue(string name, void *into) { std::copy(at(name).begin(), at(name).end(), static_cast<double *>(into)); }
    REFUSED(void *GetValuePtr(string))
    REFUSED(void GetValueAtIndices(string, void *, int *, int))
    virtual void SetValue(string name, void *from) { std::copy_n(static_cast<double *>(from), at(name).size(), at(name).begin()); }
};

#pragma GCC diagnostic ignored "-Wdelete-non-virtual-dtor"
#pragma GCC visibility push(default)
extern "C" Tank *bmi_model_create() { return new Tank; }
extern "C" void bmi_model_destroy(Tank *tank) { std::puts("@destroyed"), delete tank; }
