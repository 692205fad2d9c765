// A square plate with a hole. `gmsh -2 plate.geo` makes plate.msh.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Disk(2) = {0.5, 0.5, 0, 0.15};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

Physical Curve("inflow") = {Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 0.1},
                            Curve In BoundingBox{-0.1, -0.1, -0.1, 1.1, 0.1, 0.1}};
Physical Curve("hole") = Curve In BoundingBox{0.3, 0.3, -0.1, 0.7, 0.7, 0.1};
Physical Surface("plate") = {3};

Mesh.MeshSizeMax = 0.06;
Mesh.MeshSizeFromCurvature = 32;
Mesh.ElementOrder = 2;
