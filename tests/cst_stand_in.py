"""Plays a CST macro's history in gmsh. It knows only the macro's text, and each call as CST's help describes it."""

import re
from typing import NamedTuple

import numpy as np

LITERAL = r'"((?:[^"]|"")*)"'
BUILT_HERE = ("Brick", "Cylinder", "Port")


class Macro(NamedTuple):
    parameters: dict
    derived: dict  # expressions, in the order in which they are stored
    history: list  # of (title, script)


def read_macro(text):
    """What Main stores and records, apart from the steps whose title or text it computes."""
    parameters, derived, history, script = {}, {}, [], ""
    for line in map(str.strip, text[text.index("Sub Main()") :].splitlines()):
        literals = [literal.replace('""', '"') for literal in re.findall(LITERAL, line)]
        if line.startswith("StoreParameter "):
            assert literals[0].lower() not in map(str.lower, parameters | derived)  # CST ignores case
            stored = literals[:2]
        elif line.startswith("SetParameterDescription "):
            name, value = stored
            if literals[1].startswith("derived"):
                derived[name] = value
            else:
                parameters[name] = float(value)
        elif line.startswith("steps = "):
            kept = script if line.startswith("steps = steps & ") else ""
            script = kept + "".join(literals) + "\n" * line.endswith("vbCrLf")
        elif re.fullmatch(rf"If Not Recorded\({LITERAL}, steps\) Then Exit Sub", line):
            history.append((literals[0], script))
    return Macro(parameters, derived, history)


class StandIn:
    """After `play`, `solids` holds each solid's gmsh entity by its name in CST, and `ports` each port's settings."""

    def __init__(self, gmsh, parameters, derived=()):
        self.model, self.occ = gmsh.model, gmsh.model.occ
        self.parameters = dict(parameters)
        for name in derived:
            self.parameters[name] = self.value(derived[name])
        self.solids, self.ports, self.picked = {}, [], []

    def value(self, expression):
        assert re.fullmatch(r"[\w .+*/()>-]+", expression)
        return eval(expression, {"__builtins__": {}}, dict(self.parameters))

    def values(self, expressions):
        return [self.value(expression) for expression in expressions]

    def create(self, kind, settings):
        if kind == "Port":
            ranges = [self.values(settings[f"{axis}range"]) for axis in "XYZ"]
            self.ports.append((int(*settings["PortNumber"]), *settings["Orientation"], np.array(ranges)))
            return
        bottom, top = self.values(settings["Zrange"])
        assert top > bottom
        if kind == "Brick":
            (left, right), (front, back) = self.values(settings["Xrange"]), self.values(settings["Yrange"])
            assert right > left and back > front and settings["Material"] == ["Filling"]
            tag = self.occ.addBox(left, front, bottom, right - left, back - front, top - bottom)
        else:
            assert (settings["Axis"], settings["InnerRadius"], settings["Segments"]) == (["z"], ["0"], ["0"])
            x, y, radius = self.values(settings["Xcenter"] + settings["Ycenter"] + settings["OuterRadius"])
            tag = self.occ.addCylinder(x, y, bottom, 0, 0, top - bottom, radius)
        name = ":".join(settings["Component"] + settings["Name"])
        assert name not in self.solids
        self.solids[name] = (3, tag)

    def pick_edge(self, name, point):
        self.occ.synchronize()
        faces = self.model.getBoundary([self.solids[name]], oriented=False)
        edges = {tag for _, tag in self.model.getBoundary(faces, combined=False, oriented=False)}
        (edge,) = [tag for tag in edges if np.allclose(self.occ.getCenterOfMass(1, tag), point, rtol=0, atol=1e-6)]
        self.picked.append((name, edge))

    def call(self, method, arguments):
        if method == "Pick.PickEdgeFromPoint":
            self.pick_edge(arguments[0], self.values(arguments[1:]))
        elif method == "Solid.BlendEdge":
            (name,) = {name for name, _ in self.picked}
            edges = [edge for _, edge in self.picked]
            (self.solids[name],) = self.occ.fillet([self.solids[name][1]], edges, self.values(arguments))
            self.picked = []
        elif method in ("Solid.Add", "Solid.Subtract"):
            operation = self.occ.fuse if method == "Solid.Add" else self.occ.cut
            kept, used_up = arguments
            (self.solids[kept],), _ = operation([self.solids[kept]], [self.solids.pop(used_up)])
        elif method == "Solid.Rename":
            component, _ = arguments[0].split(":")
            self.solids[f"{component}:{arguments[1]}"] = self.solids.pop(arguments[0])
        else:
            assert method in ("Pick.ClearAllPicks", "Component.New", "ChangeSolverType"), method

    def play(self, script):
        kind, settings, skipping = None, {}, False
        for line in script.splitlines():
            method, arguments = line.split(" ")[0], re.findall(LITERAL, line)
            if line.startswith("If "):
                skipping = not self.value(line.removeprefix("If ").removesuffix(" Then"))
            elif line == "End If":
                skipping = False
            elif skipping or line == "End With" or method.startswith("Units."):
                continue
            elif method == "With":
                kind, settings = line.removeprefix("With "), {}
            elif method == ".Create" and kind in BUILT_HERE:
                self.create(kind, settings)
            elif method.startswith("."):
                settings[method[1:]] = arguments
            else:
                self.call(method, arguments)
