// The source of hillslope.msh:  gmsh -2 hillslope.geo
size = 0.16;
Point(1) = {0, 0, 0, size};
Point(2) = {10, 0, 0, size};
Point(3) = {10, 1, 0, size};
Point(4) = {6, 4, 0, size};
Point(5) = {3.5, 4, 0, size / 2};
Point(6) = {1.5, 4, 0, size / 2};
Point(7) = {0, 4, 0, size};
Point(8) = {1, 2.4, 0, size / 2};
Point(9) = {4.5, 2.1, 0, size / 2};
Point(10) = {4.5, 2.4, 0, size / 2};
Point(11) = {1, 2.7, 0, size / 2};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
For i In {8:11}
  Line(i) = {i, (i - 7) % 4 + 8};
EndFor
Curve Loop(1) = {1:7};
Curve Loop(2) = {8:11};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};
Physical Surface("hill") = {1};
Physical Surface("lens") = {2};
Physical Curve("toe") = {2, 3};
Physical Curve("pond") = {5};
