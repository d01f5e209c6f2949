"""The emulated devices. Methods in camel case stand in for CuPy's wrappers of the same name."""

import ctypes
import gc
import itertools
import math
import threading
import time
from collections import Counter

from cupy_backends.cuda.api import runtime

from tests.cuda.emulator.build import Kernel, KernelError
from tests.cuda.emulator.memory import Memory
from tests.cuda.emulator.streams import Stream

OUT_OF_MEMORY, INVALID_DEVICE, NOT_READY = 2, 101, 600
PAGEABLE, PINNED, ON_DEVICE = range(3)
NON_BLOCKING, LEGACY_STREAM = 1, 1
MULTIPROCESSORS, MAJOR, MINOR = 16, 75, 76


class Current(threading.local):
    device = 0


class Machine:
    def __init__(self):
        self.memory, self.current, self.handles = Memory(), Current(), itertools.count(16)
        self.streams, self.events, self.functions = {}, {}, {}
        self.modules = {}  # handle -> source and options
        self.compiling = None
        self.lock = threading.RLock()  # One kernel runs at a time, whichever thread or device it is for.
        self.reset()

    def reset(self):
        """Restores the settings that tests may change, and zeroes the counters."""
        self.n_devices = 2
        self.capability, self.version = 80, 12090
        self.capacity = 1 << 30  # bytes on each device
        self.claimed_free = None  # what memGetInfo says instead of the truth, as if others then took memory
        self.lane_order = "shuffled"
        self.guard_start = False  # catch accesses before a buffer rather than after it
        self.poison = True  # Without it, memory is zero and takes no room until it is touched.
        self.watch = False  # for lost updates: see races.h
        self.skip_blocks = lambda name, n_blocks: 0  # how many of a launch's first blocks are not run
        self.most_pinned = 1 << 40  # bytes in one allocation
        self.eager = None  # "default" or "others": those streams run at once, and the rest as late as can be
        self.bus = Counter()  # bytes "to_device", "to_host" and, of the former, "from_pinned"
        self.launches = Counter()  # by kernel
        self.grids = []  # each launch's kernel and number of blocks
        self.n_waits = 0  # times that the host waited for work, or copied from memory that is not pinned
        self.seconds = 0.0  # spent in the emulator, and not by the host
        self.devices_used = set()
        self.n_refusals = 0  # allocations that did not fit

    def entry(self, name):
        """The method as CuPy calls it."""
        method = getattr(self, name)

        def call(*arguments, **keywords):
            with self.lock:
                # The collector could free a buffer in the midst of a call, as it cannot within CUDA's own.
                start, collecting = time.perf_counter(), gc.isenabled()
                gc.disable()
                try:
                    return method(*arguments, **keywords)
                except KernelError:
                    self.abandon()
                    raise
                finally:
                    self.seconds += time.perf_counter() - start
                    if collecting:
                        gc.enable()

        return call

    def abandon(self):
        """After a fault, nothing that was queued runs."""
        for stream in self.streams.values():
            stream.n_done += len(stream.pending)
            stream.pending.clear()

    # Devices

    def getDeviceCount(self):
        return self.n_devices

    def getDevice(self):
        return self.current.device

    def setDevice(self, device):
        if not 0 <= device < self.n_devices:
            raise runtime.CUDARuntimeError(INVALID_DEVICE)
        self.current.device = device

    def deviceGetAttribute(self, attribute, device):
        return {MULTIPROCESSORS: 2, MAJOR: self.capability // 10, MINOR: self.capability % 10}[attribute]

    def getDeviceProperties(self, device):
        name = f"Emulated GPU {device}".encode()
        return {
            "name": name,
            "major": 8,
            "minor": 0,
            "multiProcessorCount": 2,
            "totalGlobalMem": self.capacity,
        }

    def deviceGetPCIBusId(self, device):
        return f"0000:{device + 1:02X}:00.0"

    def driverGetVersion(self):
        return self.version

    runtimeGetVersion = driverGetVersion

    def _ensure_context(self):
        pass

    def deviceSynchronize(self):
        self.n_waits += 1
        self.finish(self.current.device)

    def finish(self, device=None):
        for stream in list(self.streams.values()):
            if device in (None, stream.device):
                stream.mark().reach()

    # Memory

    def memGetInfo(self):
        return self.claimed_free or self.capacity - self.memory.used(self.current.device), self.capacity

    def malloc(self, size):
        if self.memory.used(self.current.device) + size > self.capacity:
            self.n_refusals += 1
            raise runtime.CUDARuntimeError(OUT_OF_MEMORY)
        return self.memory.allocate(size, self.current.device, self.guard_start, self.poison)

    def hostAlloc(self, size, flags):
        if size > self.most_pinned:
            raise runtime.CUDARuntimeError(OUT_OF_MEMORY)
        return self.memory.allocate(size, None, self.guard_start)

    def free(self, address):
        self.finish(self.memory.device_of(address))
        self.memory.free(address)

    freeHost = free

    def pointerGetMemoryType(self, address):
        found = self.memory.find(address)
        return PAGEABLE if found is None else PINNED if found.device is None else ON_DEVICE

    def pointerGetAttributes(self, address):
        device, kind = self.memory.device_of(address), self.pointerGetMemoryType(address)
        return runtime.PointerAttributes(device or 0, address, address, kind)

    def memcpyAsync(self, target, source, size, kind, stream):
        self.memory.check_range(target, size)
        self.memory.check_range(source, size)
        to, origin = self.pointerGetMemoryType(target), self.pointerGetMemoryType(source)
        if (to == ON_DEVICE) != (origin == ON_DEVICE):
            self.bus["to_device" if to == ON_DEVICE else "to_host"] += size
            self.bus["from_pinned"] += size * (origin == PINNED)
        # CUDA is done with pageable memory when the call returns, but not with pinned memory.
        content = ctypes.string_at(source, size) if origin == PAGEABLE else source
        self.submit(stream, lambda: ctypes.memmove(target, content, size))
        if to == PAGEABLE:
            self.streamSynchronize(stream)
        self.n_waits += origin == PAGEABLE  # CUDA may wait for the stream before it stages such memory

    def memcpy(self, target, source, size, kind):
        self.memcpyAsync(target, source, size, kind, 0)
        self.streamSynchronize(0)

    def memsetAsync(self, target, value, size, stream):
        self.memory.check_range(target, size)
        self.submit(stream, lambda: ctypes.memset(target, value, size))

    def memset(self, target, value, size):
        self.memsetAsync(target, value, size, 0)

    # Streams and events

    def stream(self, handle):
        if handle in (0, LEGACY_STREAM):
            device = self.current.device
            return self.streams.setdefault(("default", device), Stream(device, blocking=True))
        return self.streams[handle]

    def submit(self, handle, work):
        stream, default = self.stream(handle), self.stream(0)
        if stream.device != self.current.device:
            raise RuntimeError("work was queued on a stream of another device than the current one")
        for other in list(self.streams.values()):
            take_turns = default in (stream, other) and stream.blocking and other.blocking
            if other.pending and other is not stream and other.device == stream.device and take_turns:
                stream.pending.append(other.mark().reach)
        stream.pending.append(work)
        if self.eager == ("default" if stream is default else "others"):
            stream.mark().reach()

    def streamCreateWithFlags(self, flags, priority=0):
        handle = next(self.handles)
        self.streams[handle] = Stream(self.current.device, blocking=not flags & NON_BLOCKING)
        return handle

    streamCreateWithPriority = streamCreateWithFlags

    def streamCreate(self):
        return self.streamCreateWithFlags(0)

    def streamDestroy(self, handle):
        if not self.streams[handle].pending:  # otherwise its work still has to run
            del self.streams[handle]

    def streamSynchronize(self, handle):
        self.n_waits += bool(self.stream(handle).pending)
        if handle == 0:
            self.submit(handle, lambda: None)  # the default stream also waits for the blocking ones
        self.stream(handle).mark().reach()

    def streamIsCapturing(self, handle):
        return False

    def streamWaitEvent(self, handle, event, flags=0):
        if mark := self.events[event]:
            self.stream(handle).pending.append(mark.reach)

    def eventCreateWithFlags(self, flags=0):
        handle = next(self.handles)
        self.events[handle] = None
        return handle

    eventCreate = eventCreateWithFlags

    def eventDestroy(self, event):
        del self.events[event]

    def eventRecord(self, event, handle):
        self.submit(handle, lambda: None)
        self.events[event] = self.stream(handle).mark()

    def eventQuery(self, event):
        return NOT_READY if self.events[event] and not self.events[event].reached() else 0

    def eventSynchronize(self, event):
        if mark := self.events[event]:
            self.n_waits += not mark.reached()
            mark.reach()

    # Modules and kernels

    def moduleLoadData(self, image):
        handle = next(self.handles)
        self.modules[handle] = self.compiling
        return handle

    def moduleUnload(self, module):
        del self.modules[module]

    def moduleGetFunction(self, module, name):
        handle = next(self.handles)
        self.functions[handle] = Kernel(*self.modules[module], name), self.current.device
        return handle

    def launchKernel(self, function, *rest):
        *shape, shared_bytes, stream, parameters, _ = rest
        kernel, device = self.functions[function]
        if shared_bytes:
            raise NotImplementedError("dynamic shared memory is not emulated")
        if device != self.current.device:
            raise KernelError(f"{kernel.name} was loaded on another device than the current one")
        arguments, lane_order = kernel.copy_arguments(parameters), self.lane_order
        if any(
            pointer and self.memory.device_of(pointer) != device for pointer in kernel.pointers(arguments)
        ):
            raise KernelError(f"{kernel.name} was given memory that is not on device {device}")
        self.launches[kernel.name] += 1
        self.devices_used.add(device)
        self.grids.append((kernel.name, n_blocks := math.prod(shape[:3])))
        options = lane_order, self.watch, self.skip_blocks(kernel.name, n_blocks)
        self.submit(stream, lambda: kernel.run(shape, arguments, *options))
