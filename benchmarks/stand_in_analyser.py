"""A stand-in for a network analyser, which speaks SCPI on the loopback address. It is no real instrument.

It knows the commands that scikit-rf's drivers and wgdesign send to a PNA, a ZNA and a FieldFox, and answers in the
order and the formats of the makers' programming manuals. Like an instrument, it answers nothing to a command that
it does not know, and keeps it in `errors`.
"""

import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np

from wgdesign._common.units import Array

IDENTITIES = {
    "PNA": "Keysight Technologies,N5227B,STAND-IN,A.00",
    "ZNA": "Rohde-Schwarz,ZNA26-4Port,STAND-IN,0.00",
    "FieldFox": "Keysight Technologies,N9918A,STAND-IN,A.00",
}
_SHARED = {
    "FORM": "ASC,0",
    "FORM:BORD": "NORM",
    "SENS:SWE:TYPE": "LIN",
    "SENS:AVER:STATE": "0",
    "SENS:SWE:TIME": "0.0123",
}
_SETTINGS = {
    "PNA": _SHARED | {
        "SYST:ACT:CHAN": "1", "SENS:CORR": "1", "MMEM:STOR:TRAC:FORM:SNP": "AUTO", "SENS:SWE:TIME:AUTO": "1",
        "TRIG:SOUR": "MAN", "SENS:SWE:MODE": "CONT", "SENS:AVER:MODE": "SWE", "CALC:PAR:SEL": '"Trc2"',
        "SYST:CAP:HARD:PORT:COUN": "4",
    },
    "ZNA": _SHARED | {
        "INST:NSEL": "1", "SENS:CORR:SST": "'CAL'", "INIT:CONT": "1", "CALC:PAR:SEL": "'Trc2'", "INST:PORT:COUN": "4",
    },
    "FieldFox": {
        "FORM": "ASC,0", "SENS:CORR:USER": "1", "INIT:CONT": "1", "CALC:PAR:COUN": "2", "DISP:WIND:SPL": "D2",
        "SENS:SWE:TIME": "0.0123", "SENS:AVER:COUN": "1",
    },
}  # fmt: skip
UNCALIBRATED = {"PNA": {"SENS:CORR": "0"}, "ZNA": {"SENS:CORR:SST": "'CAL OFF'"}, "FieldFox": {"SENS:CORR:USER": "0"}}


class StandIn:
    """Use it in a `with` block. `measure` gives S at `f_ghz` for each sweep, between all the ports that are in use.

    `fault` is None, "silent" or "unplugged". It begins at the next command that starts with `fault_at`.
    """

    def __init__(self, model: str, f_ghz: Array, measure: Callable[[], Array]) -> None:
        self.model, self.f_ghz, self.measure = model, f_ghz, measure
        self.identity = IDENTITIES[model]
        self.settings = dict(_SETTINGS[model])
        self.traces = {"Trc1": "S21", "Trc2": "S11"}
        self.errors: list[str] = []
        self.fault: str | None = None
        self.fault_at = ""
        self.sweeps = 0
        self.swept_at_s = 0.0
        self._s = np.zeros((len(f_ghz), 2, 2), complex)
        self._group: list[int] = []
        self._selected = "Trc1"
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"

    def __enter__(self) -> "StandIn":
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    @property
    def state(self) -> tuple[dict[str, str], dict[str, str]]:
        """All that a user of the instrument would find as they had left it."""
        return dict(self.settings), dict(self.traces)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._server.accept()[0]], daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("rb") as lines, suppress(OSError):
            for line in lines:
                if hasattr(socket, "TCP_QUICKACK"):  # or else each command that has no answer costs 40 ms
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                command = line.decode().strip()
                if self.fault and command.startswith(self.fault_at):
                    self.fault_at = ""
                    if self.fault == "unplugged":
                        return
                    continue
                header, _, argument = command.partition(" ")
                answer = self._answer(re.sub(r"^(SENS|CALC|INIT)1", r"\1", header).replace("TRACE", "TRAC"), argument)
                if answer is not None:
                    connection.sendall((answer if isinstance(answer, bytes) else answer.encode()) + b"\n")

    def _sweep(self) -> None:
        self._s = self.measure()
        self.sweeps += 1
        self.swept_at_s = time.monotonic()

    def _numbers(self, values: Array) -> bytes | str:
        values = np.ascontiguousarray(values).view(float).ravel()
        if self.settings["FORM"].startswith("ASC"):
            return ",".join(map(repr, values.tolist()))
        order = "<" if self.settings.get("FORM:BORD", "SWAP") == "SWAP" else ">"
        block = values.astype(order + ("f8" if "64" in self.settings["FORM"] else "f4")).tobytes()
        return f"#{len(str(len(block)))}{len(block)}".encode() + block

    def _snp(self, ports: list[int]) -> bytes | str:
        """The frequencies, and then each trace's real and imaginary parts, in the order of a Touchstone file."""
        assert self.settings["MMEM:STOR:TRAC:FORM:SNP"] == "RI"
        pairs = [pair[::-1] if len(ports) == 2 else pair for pair in product(ports, repeat=2)]
        traces = [self._s[:, load - 1, source - 1] for load, source in pairs]
        return self._numbers(np.array([1e9 * self.f_ghz, *(part for own in traces for part in (own.real, own.imag))]))

    def _query(self, header: str, argument: str) -> bytes | str | None:
        catalogue = ",".join(f"{name},{parameter}" for name, parameter in self.traces.items())
        plain = self.settings | {
            "*IDN": self.identity,
            "*OPC": "1",
            "SENS:FREQ:STAR": f"{1e9 * self.f_ghz[0]:.0f}",
            "SENS:FREQ:STOP": f"{1e9 * self.f_ghz[-1]:.0f}",
            "SENS:SWE:POIN": str(len(self.f_ghz)),
        }
        if header in plain:
            return plain[header]
        match self.model, header:
            case "PNA", "CALC:PAR:CAT:EXT":
                return f'"{catalogue}"'
            case "ZNA", "CALC:PAR:CAT":
                return f"'{catalogue}'"
            case "PNA", "DISP:WIND:CAT":
                return '"' + ",".join(map(str, range(1, len(self.traces) + 1))) + '"'
            case ("PNA", "SENS:X") | ("ZNA", "CALC:DATA:STIM"):
                return self._numbers(1e9 * self.f_ghz)
            case "PNA", "CALC:DATA:SNP:PORTS":
                return self._snp([int(port) for port in re.findall(r"\d", argument)])
            case "ZNA", "CALC:DATA:SGR":
                return self._numbers(np.array([self._s[:, i - 1, j - 1] for i, j in product(self._group, repeat=2)]))
            case "FieldFox", "CALC:DATA:SDATA":
                _, load, source = self.traces[self._selected]
                return self._numbers(self._s[:, int(load) - 1, int(source) - 1])
            case "FieldFox", _ if re.fullmatch(r"CALC:PAR\d:DEF", header):
                return self.traces[f"Trc{header[8]}"]
        self.errors.append(f"{header}?")
        return None

    def _answer(self, header: str, argument: str) -> bytes | str | None:
        if header.endswith("?"):
            return self._query(header[:-1], argument)
        name, _, parameter = argument.replace("'", "").partition(",")
        match self.model, header:
            case ("ZNA", "INIT:IMM") | ("FieldFox", "INIT"):
                self._sweep()
            case "PNA", "SENS:SWE:MODE" if argument == "SING":
                self._sweep()
                self.settings[header] = "HOLD"
            case "PNA", "SENS:SWE:TIME":
                self.settings |= {header: argument, "SENS:SWE:TIME:AUTO": "0"}
            case "PNA", "CALC:PAR:EXT" if name not in self.traces:
                self.traces[name] = parameter
                self.settings["CALC:PAR:SEL"] = f'"{name}"'
            case "PNA", "CALC:PAR:DEL" if name in self.traces:
                del self.traces[name]
            case "PNA", _ if re.fullmatch(r"DISP:WIND:TRAC\d+:FEED", header):
                pass
            case "ZNA", "CALC:PAR:DEF:SGR":
                self._group = [int(port) for port in argument.split(",")]
                self.traces |= {f"Ch1_SG_S{i}{j}": f"S{i}{j}" for i, j in product(self._group, repeat=2)}
                self.settings["CALC:PAR:SEL"] = "'Ch1_SG_S11'"
            case "ZNA", "CALC:PAR:DEL:SGR":
                self.traces = {own: shown for own, shown in self.traces.items() if "_SG_" not in own}
            case "FieldFox", "CALC:PAR:COUN":
                self.settings[header] = argument
                self.traces = {f"Trc{n}": self.traces.get(f"Trc{n}", "S11") for n in range(1, int(argument) + 1)}
            case "FieldFox", _ if re.fullmatch(r"CALC:PAR\d:DEF", header):
                self.traces[f"Trc{header[8]}"] = argument
            case "FieldFox", _ if re.fullmatch(r"CALC:PAR\d:SEL", header):
                self._selected = f"Trc{header[8]}"
            case _ if header in self.settings:
                self.settings[header] = argument
            case _:
                self.errors.append(f"{header} {argument}")
        return None
