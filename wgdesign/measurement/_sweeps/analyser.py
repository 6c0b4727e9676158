"""Sweeps from a network analyser, through scikit-rf's drivers and PyVISA. It has never met a real one.

The drivers change settings that they do not put back, take every sweep to be linear, and may wait for ever. So around
each sweep the settings are read and restored, and a timer closes a connection that has stopped answering.
"""

from __future__ import annotations

import importlib
import logging
import re
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wgdesign._common.messages import InputError, naming
from wgdesign._common.text import one_line
from wgdesign._common.units import Array
from wgdesign.measurement._sweeps.checking import checked_sweep
from wgdesign.measurement._sweeps.formats.traces import Parsed, traces_of
from wgdesign.measurement._sweeps.sweep import Measurement

_HOST_AND_PORT = re.compile(r"([\w.-]+)(?::(\d{1,5}))?")
_SCPI_PORT = 5025  # the raw socket of all these makers
_DEFAULT_VISA = ""  # the maker's own library if one is installed, or else PyVISA-py
_HOW_TO_INSTALL = 'run pip install "wgdesign[vna]"'
_OF_FREQUENCY = ("LIN", "LOG", "SEG")
_SWEEPS_ALLOWED = 3  # times the stated sweep time for each port, which leaves out retrace and band changes


class _Family(NamedTuple):
    """What a driver leaves out, as SCPI commands from its maker's programming manual.

    `changed` lists the settings that it alters, in the order to restore them. `transposes` says that it exchanges S21
    and S12 of a two-port. `before` and `after` are sent around each sweep.
    """

    identity: str  # a pattern for the answer to *IDN?
    driver: str
    calibration: str
    changed: tuple[str, ...]
    active_channel: str = ""
    frequencies: str = ""  # for a sweep that is not linear
    trace_setting: str = ""  # what each trace shows, if the driver alters the user's own
    transposes: bool = False
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()

    @property
    def has_channels(self) -> bool:
        return bool(self.active_channel)


_ZNA = _Family(
    identity=r"Rohde[^,]*,\s*ZN[ABD]",
    driver="rohde_schwarz.ZNA",
    calibration="SENS1:CORR:SST?",
    changed=("FORM", "FORM:BORD", "INIT1:CONT", "CALC1:PAR:SEL"),
    active_channel="INST:NSEL?",
    frequencies="CALC1:DATA:STIM?",
    after=("CALC1:PAR:DEL:SGR",),  # the driver leaves its group of traces behind
)
_FAMILIES = (
    _Family(
        identity=r"(Keysight|Agilent)[^,]*,\s*(N52|E83|E508|[PM]9[38]|P50)",
        driver="keysight.PNA",
        calibration="SENS1:CORR?",
        changed=(
            "FORM", "FORM:BORD", "MMEM:STOR:TRAC:FORM:SNP", "SENS1:SWE:TIME", "SENS1:SWE:TIME:AUTO", "TRIG:SOUR",
            "SENS1:SWE:MODE", "CALC1:PAR:SEL",
        ),
        active_channel="SYST:ACT:CHAN?",
        frequencies="SENS1:X?",
        transposes=True,  # CALC:DATA:SNP:PORTS? gives a two-port as S11, S21, S12, S22, and the driver reads by rows
    ),
    _Family(
        identity=r"(Keysight|Agilent)[^,]*,\s*N99",
        driver="keysight.FieldFox",
        calibration="SENS:CORR:USER?",
        changed=("CALC:PAR:COUN", "DISP:WIND:SPL", "INIT:CONT"),
        trace_setting="CALC:PAR{}:DEF",
        before=("INIT:CONT 0",),  # or else the driver reads its traces without waiting for the sweep
    ),
    _ZNA,
    _ZNA._replace(identity=r"Rohde[^,]*,\s*ZV[ABT]", driver="rohde_schwarz.ZVA"),
)  # fmt: skip


def _resource_name(address: str) -> str:
    if "::" in address:
        return address
    host_and_port = _HOST_AND_PORT.fullmatch(address)
    if not host_and_port:
        raise InputError(f"--vna: {address!r} is no address; give a host name, or a VISA one like TCPIP::host::INSTR")
    return f"TCPIP::{host_and_port[1]}::{host_and_port[2] or _SCPI_PORT}::SOCKET"


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"--vna: this needs the optional packages; {_HOW_TO_INSTALL}") from None


def _driver_class(family: _Family) -> Any:
    """The scikit-rf class that drives this family of analysers."""
    package, name = family.driver.split(".")
    drivers = _library(f"skrf.vi.vna.{package}")
    if not hasattr(drivers, name):
        raise InputError(f"this scikit-rf is too old to have the {name} driver; {_HOW_TO_INSTALL}")
    return getattr(drivers, name)


def _is_on(answer: str) -> bool:
    """Rohde & Schwarz answers with the trace's label, which is empty or says "Cal Off" without a calibration."""
    word = answer.strip(" '\"+\r\n").upper()
    return word not in ("", "0") and "OFF" not in word


@dataclass(eq=False)
class Analyser:
    """The analyser at one address, and which of its ports the part is on. It connects whenever it has to.

    Every fault is an InputError, after which `sweep` may be tried again.
    """

    address: str
    ports: Sequence[int]
    timeout_s: float
    identity: str = ""
    _family: _Family = _ZNA
    _driver: Any = None
    _to_restore: Sequence[str] = ()  # commands that are still owed to the analyser, after a fault

    def __post_init__(self) -> None:
        self._resource_name = _resource_name(self.address)
        self._pyvisa = _library("pyvisa")
        _library("skrf.vi.vna.rohde_schwarz")
        logging.getLogger("skrf.vi").setLevel(logging.ERROR)  # it warns of every model that is not in its short list
        try:
            self._pyvisa.ResourceManager(_DEFAULT_VISA)
            self._pyvisa.rname.parse_resource_name(self._resource_name)
        except (ValueError, OSError) as error:
            raise InputError(f"--vna: {one_line(str(error))}") from None
        if len(set(self.ports)) < len(self.ports) or min(self.ports) < 1:
            raise InputError("--vna: the analyser's ports must be different ones, counting from 1")

    def _disconnect(self) -> None:
        self._driver = None
        with suppress(Exception):  # a connection that is broken may fail in any way as it closes
            self._pyvisa.ResourceManager(_DEFAULT_VISA).close()

    @contextmanager
    def _within(self, seconds: float) -> Iterator[None]:
        """Turns silence, and whatever a broken connection raises within PyVISA or a driver, into an InputError."""
        deadline_s = time.monotonic() + seconds
        timer = threading.Timer(seconds, self._disconnect)
        timer.start()
        try:
            if self._driver:
                self._driver.timeout = 1e3 * seconds
            yield
        except InputError:
            raise
        except BaseException as error:
            is_silent = time.monotonic() >= deadline_s or "VI_ERROR_TMO" in str(error)
            timer.cancel()
            self._disconnect()  # a late answer would be taken for that to the next question
            if not isinstance(error, Exception):
                raise
            if is_silent:
                raise InputError(
                    "no answer in time; check the cable and the analyser's trigger, or allow longer with --timeout-s"
                ) from None
            cause = one_line(str(error))[:100] or type(error).__name__
            raise InputError(f"the connection failed ({cause}); check the cable and the address") from None
        finally:
            timer.cancel()

    def _require_channel_1(self, instrument: Any) -> None:
        if self._family.has_channels and int(instrument.query(self._family.active_channel)) != 1:
            raise InputError("only its channel 1 can be read; set the sweep up there, and select one of its traces")

    def _connect(self) -> None:
        manager = self._pyvisa.ResourceManager(_DEFAULT_VISA)
        lines = {"read_termination": "\n", "write_termination": "\n"}
        with manager.open_resource(self._resource_name, timeout=1e3 * self.timeout_s, **lines) as instrument:
            self.identity = one_line(instrument.query("*IDN?"))[:100]
            family = next((own for own in _FAMILIES if re.match(own.identity, self.identity, re.IGNORECASE)), None)
            if family is None:
                raise InputError(
                    f"there is no driver for {self.identity!r}, only for Keysight's PNA and FieldFox and Rohde & "
                    "Schwarz's ZNA and ZVA; save its sweeps as files, and use --watch"
                )
            self._family = family
            self._require_channel_1(instrument)
        driver = _driver_class(family)(self._resource_name, _DEFAULT_VISA)
        driver.timeout = 1e3 * self.timeout_s
        self._driver = driver

    def _restore(self) -> None:
        if self._driver is None:
            self._connect()
        if not self._to_restore:
            return
        if self._family.has_channels:
            for name in self._driver.measurement_names:
                if "_SKRF_" in name:  # the driver's own traces, which a fault has kept it from deleting
                    self._driver.delete_measurement(name)
        for command in self._to_restore:
            self._driver.write(command)
        self._driver.wait_for_complete()
        self._to_restore = ()

    def _require_usable_settings(self) -> None:
        driver = self._driver
        self._require_channel_1(driver)
        if max(self.ports) > driver.nports:
            remedy = "; sweep one channel at a time, with --channel" if len(self.ports) > driver.nports else ""
            raise InputError(f"it has {driver.nports} ports, and no port {max(self.ports)}{remedy}")
        if not _is_on(driver.query(self._family.calibration)):
            raise InputError("it is not calibrated; make a full calibration of the ports, and turn its correction on")
        if self._family.has_channels and not driver.query("SENS1:SWE:TYPE?").upper().startswith(_OF_FREQUENCY):
            raise InputError("it is not sweeping frequency; choose a linear, logarithmic or segmented sweep")
        is_averaging = driver.averaging_on if self._family.has_channels else int(driver.query("SENS:AVER:COUN?")) > 1
        if is_averaging:
            raise InputError("averaging mixes in earlier sweeps; turn it off, and narrow the IF bandwidth instead")

    def _frequencies_hz(self, if_linear_hz: Array) -> Array:
        if not self._family.frequencies or self._driver.query("SENS1:SWE:TYPE?").upper().startswith("LIN"):
            return if_linear_hz
        self._driver.query_format = _library("skrf.vi.vna").ValuesFormat.ASCII  # single precision would round them
        return np.array(self._driver.query_values(self._family.frequencies))

    def _taken(self) -> tuple[Array, Array]:
        """The frequencies in Hz, and S between the ports in rising order."""
        driver = self._driver
        trace_count = driver.ntraces if self._family.trace_setting else 0
        settings = [*(self._family.trace_setting.format(n) for n in range(1, trace_count + 1)), *self._family.changed]
        answers = [(setting, driver.query(f"{setting}?").strip()) for setting in settings]
        self._to_restore = [*self._family.after, *(f"{setting} {answer}" for setting, answer in answers)]
        for command in self._family.before:
            driver.write(command)
        if "FORM:BORD" in self._family.changed:
            driver.query_format = _library("skrf.vi.vna").ValuesFormat.ASCII  # every driver knows the name of this one
        network = driver.get_snp_network(sorted(self.ports))
        is_transposed = self._family.transposes and len(self.ports) == 2
        return self._frequencies_hz(network.f), network.s.mT if is_transposed else network.s

    def sweep(self) -> Measurement:
        """One new sweep, with the analyser's own calibration and settings."""
        with naming(f"the analyser at {self.address}"):
            with self._within(self.timeout_s):
                self._restore()
                self._require_usable_settings()
                sweep_s = float(self._driver.sweep_time)
            with self._within(self.timeout_s + _SWEEPS_ALLOWED * len(self.ports) * sweep_s):
                f_hz, s = self._taken()
                self._restore()
            if len(f_hz) != len(s):
                raise InputError("its sweep was changed while it was read")
            own_ports = (np.argsort(np.argsort(self.ports)) + 1).tolist()
            return checked_sweep(Parsed(traces_of(f_hz / 1e9, s)), own_ports, "live", is_piece=False)

    def close(self) -> None:
        """Puts back any setting that a fault or Ctrl-C has left changed."""
        try:
            if self._to_restore:
                with self._within(self.timeout_s):
                    self._restore()
        except InputError:
            owed = "; ".join(self._to_restore)
            message = f"the analyser at {self.address} was lost in mid-sweep, so these were not put back: {owed}"
            warnings.warn(message, stacklevel=2)
        finally:
            self._disconnect()
