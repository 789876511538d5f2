"""Choosing among GPUs. Machines are made up here, in the form in which OpenMM describes them."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from toys import GPU, dimer, platform, run_dimer

import openneq
from openneq import InputError
from openneq.errors import ON_COMMAND_LINE
from openneq.simulation.options import HardwareRequest
from openneq.simulation.parallel import tuning
from openneq.simulation.parallel.devices import survey
from openneq.simulation.parallel.hardware import Hardware

APPLE = [("0", "0", "Apple M2", False)]  # driver, index, name, whether it has doubles
WORKSTATION = [
    ("0", "0", "cpu-haswell", True),
    ("1", "0", "Intel(R) UHD Graphics 630", True),
    ("2", "0", "NVIDIA RTX A4000", True),
    ("2", "1", "NVIDIA RTX A4000", True),
]


@pytest.fixture
def machine(monkeypatch):
    def install(devices):
        def get_devices(filters):
            return [
                {"OpenCLPlatformIndex": driver, "DeviceIndex": index, "DeviceName": name}
                for driver, index, name, doubles in devices
                if doubles or filters.get("Precision", "single") == "single"
            ]

        opencl = SimpleNamespace(getName=lambda: "OpenCL", getDevices=get_devices)
        monkeypatch.setattr(openmm.Platform, "getNumPlatforms", lambda: 1)
        monkeypatch.setattr(openmm.Platform, "getPlatform", lambda _: opencl)
        monkeypatch.setattr(openmm.Platform, "getPlatformByName", lambda _: opencl)

    return install


def places(*request):
    name, devices = survey(*request)
    properties = [Hardware(name, device=device).properties() for device in devices]
    return [(each["OpenCLPlatformIndex"], each["DeviceIndex"]) for each in properties]


def test_a_gpu_without_doubles_is_used_only_in_single_precision(machine, caplog):
    machine(APPLE)
    with caplog.at_level(logging.INFO, "openneq"):
        assert survey(None, None, "mixed") == (None, [])
    assert "Apple M2" in caplog.text and 'precision="single"' in caplog.text
    assert places(None, None, "single") == [("0", "0")]
    for insisting in (("opencl", None), (None, [0])):
        with pytest.raises(InputError, match="cannot run in mixed precision"):
            survey(*insisting, "mixed")


@pytest.mark.parametrize(
    ("on_command_line", "advice"), [(True, "--precision single"), (False, 'precision="single"')]
)
def test_a_worker_names_options_as_the_caller_writes_them(machine, on_command_line, advice):
    machine(APPLE)
    (caller := copy_context()).run(ON_COMMAND_LINE.set, on_command_line)
    with ThreadPoolExecutor(1) as executor, pytest.raises(InputError, match=advice):
        request = HardwareRequest(platform="OpenCL", executor=executor)
        caller.run(tuning.find_platform, request)


def test_the_gpus_of_several_drivers_come_first_and_each_keeps_its_driver(machine):
    machine(WORKSTATION)
    assert places(None, None, "mixed") == [("2", "0"), ("2", "1")]
    assert places(None, [1, 2], "mixed") == [("2", "1"), ("1", "0")]
    with pytest.raises(InputError, match=r"no device 4.* 3 \(cpu-haswell\)"):
        survey(None, [4], "mixed")


def test_one_driver_keeps_its_own_numbers(machine):
    machine([("0", "0", "Intel(R) Core(TM) i7", True), ("0", "1", "Radeon Pro 560", True)])
    assert places(None, None, "mixed") == places(None, [1], "mixed") == [("0", "1")]


@pytest.mark.slow
def test_a_second_thermostat_runs_on_a_gpu_platform(tmp_path):
    system, brief = dimer(), {"equilibration": 0.1, "spacing": 0.1, "direction": "forward"}
    system.addForce(openmm.AndersenThermostat(300, 1))
    on = platform(GPU).getName()
    run = run_dimer(tmp_path, system=system, platform=on, trajectories=1, minimize=False, **brief)
    assert np.isfinite(run.forward.total_work).sum() == 1


def test_a_gpu_pack_of_tiny_copies_is_limited_unless_it_was_asked_for():
    def sizes(pack):
        options = tuning._candidates(SimpleNamespace(atoms=1), "CUDA", pack, share=10**6)
        return [size for _, size in options]

    assert 4000 < max(sizes(None)) < 10_000
    assert sizes(50_000) == [50_000]


def test_a_start_that_needs_minimising_runs_on_a_gpu_platform(tmp_path):
    platform(GPU)
    protocol = openneq.Protocol.constant_force(
        openneq.cvs.Distance(0, 1), 0.55, 0.7, 0.02, force=90
    )
    options = {"trajectories": 1, "equilibration": 0, "spacing": 0, "platform": GPU}
    start = run_dimer(tmp_path, protocol, **options).forward.cv[0, 0]
    (spring,) = protocol.spring_constants
    assert start == pytest.approx((1000 * 0.5 + spring * 0.55 + 90) / (1000 + spring), abs=0.001)
