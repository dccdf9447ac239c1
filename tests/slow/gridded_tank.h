// The class of models/tank.cpp with the rest of bmi::Bmi's methods, as shims/bmi_cxx.cpp needs them.
#include "../models/tank.cpp"

struct GriddedTank : Tank {
    int GetVarGrid(string) override { return 0; }
    int GetGridRank(int) { return 2; }
    int GetGridSize(int) { return 6; }
    string GetGridType(int) { return "uniform_rectilinear"; }
    void GetGridShape(int, int *shape) { shape[0] = 2, shape[1] = 3; }
    void GetGridSpacing(int, double *spacing) { spacing[0] = 10, spacing[1] = 20; }
    void GetGridOrigin(int, double *origin) { origin[0] = origin[1] = 0; }
    REFUSED(void GetGridX(int, double *))
    REFUSED(void GetGridY(int, double *))
    REFUSED(void GetGridZ(int, double *))
    REFUSED(int GetGridNodeCount(int))
    REFUSED(int GetGridEdgeCount(int))
    REFUSED(int GetGridFaceCount(int))
    REFUSED(void GetGridEdgeNodes(int, int *))
    REFUSED(void GetGridFaceEdges(int, int *))
    REFUSED(void GetGridFaceNodes(int, int *))
    REFUSED(void GetGridNodesPerFace(int, int *))
};
