"""The platforms and GPUs that this machine offers."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import openmm

from openneq.errors import InputError, option
from openneq.simulation.parallel.hardware import GPU_PLATFORMS, Device, Hardware

log = logging.getLogger("openneq")

# OpenCL also runs on processors, where it is slower than the CPU platform. Only names tell.
_PROCESSOR = re.compile(
    r"cpu|pthread|portable computing|processor|llvmpipe|core\(tm\)|xeon|emulation", re.I
)
_INTEGRATED = re.compile(r"intel.*(hd graphics|iris)", re.I)


def survey(
    wanted: str | None, numbers: Sequence[int] | None, precision: str
) -> tuple[str | None, list[Device]]:
    """The platform, if it is named or has a GPU that can run in `precision`, and its devices."""
    name = _platform_with_gpu(precision, bool(numbers)) if wanted is None else _named(wanted)
    if name not in GPU_PLATFORMS:
        if numbers:
            raise InputError("Devices were chosen, but the run is on no GPU platform.")
        return name, []
    visible = {device.number: device for device in _devices(name)}
    unknown = sorted(set(numbers or ()) - set(visible))
    if unknown:
        listed = ", ".join(map(str, visible.values())) or "none"
        raise InputError(f"{name} has no device {unknown[0]}. Its devices are: {listed}.")
    able = _able(name, list(visible.values()), precision)
    chosen = [visible[number] for number in numbers or ()] or _best(able or [*visible.values()])
    unable = [device for device in chosen if device not in able]
    if unable:
        raise InputError(
            f"{name} device {unable[0]} cannot run in {precision} precision. "
            f"Pass {option('precision', 'single')}, or {option('platform', 'CPU')}."
        )
    return name, chosen


def for_minimising(hardware: Hardware) -> Hardware:
    """OpenMM's minimiser crashes the process where OpenCL runs on a processor."""
    if hardware.platform != "OpenCL":
        return hardware
    devices = [hardware.device] if hardware.device else _devices("OpenCL")
    is_emulated = all(_PROCESSOR.search(device.name) for device in devices)
    return Hardware("CPU", hardware.threads) if is_emulated else hardware


def _installed() -> list[str]:
    count = openmm.Platform.getNumPlatforms()
    return [openmm.Platform.getPlatform(i).getName() for i in range(count)]


def _named(wanted: str) -> str:
    names = {name.lower(): name for name in _installed()}
    if wanted.lower() not in names:
        message = f"OpenMM has no {wanted} platform here. It has: {', '.join(names.values())}."
        if wanted.lower() == "cuda":
            message += " NVIDIA GPUs need `pip install openneq[cuda12]`."
        raise InputError(message)
    return names[wanted.lower()]


def _platform_with_gpu(precision: str, insist: bool) -> str | None:
    for name in filter(_installed().__contains__, GPU_PLATFORMS):
        gpus = [device for device in _devices(name) if not _PROCESSOR.search(device.name)]
        if gpus and (insist or _able(name, gpus, precision)):
            return name
        if gpus:
            log.info(
                f"{name} device {gpus[0]} cannot run in {precision} precision, so the run is on "
                f"the processor. To use the GPU, pass {option('precision', 'single')}."
            )
    return None


def _devices(platform: str, **filters: str) -> list[Device]:
    try:
        listed = openmm.Platform.getPlatformByName(platform).getDevices(filters)
    except openmm.OpenMMException:  # the plug-in is there, the driver is not
        return []
    devices = []
    for each in map(dict, listed):
        index, driver = int(each["DeviceIndex"]), each.get("OpenCLPlatformIndex")
        name = ", ".join(each[key] for key in ("DeviceName", "OpenCLPlatformName") if key in each)
        devices.append(Device(index, name, index, driver))
    if len({device.driver for device in devices}) == 1:
        return devices
    # Each OpenCL driver counts its own devices from 0.
    return [replace(device, number=i) for i, device in enumerate(sorted(devices, key=_slowness))]


def _able(platform: str, devices: list[Device], precision: str) -> list[Device]:
    """Mixed precision needs doubles, which some OpenCL devices lack, such as Apple's GPUs."""
    if platform != "OpenCL":
        return devices
    able = {(device.driver, device.index) for device in _devices(platform, Precision=precision)}
    return [device for device in devices if (device.driver, device.index) in able]


def _best(devices: list[Device]) -> list[Device]:
    """Workers get equal shares, so a slower kind of device would hold the run up."""
    return [device for device in devices if _slowness(device) == min(map(_slowness, devices))]


def _slowness(device: Device) -> tuple[bool, bool]:
    return bool(_PROCESSOR.search(device.name)), bool(_INTEGRATED.search(device.name))
