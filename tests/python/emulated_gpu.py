"""Arrays in the emulator's memory, for a script that runs under it. They speak DLPack and nothing else."""

import ctypes
import os

import numpy as np

cuda = ctypes.CDLL(os.environ["NEURVEC_BUILD"] + "/tests/libemulator.so")
opened = ctypes.pythonapi.PyCapsule_GetPointer
opened.restype, opened.argtypes = ctypes.c_void_p, (ctypes.py_object, ctypes.c_char_p)


def copy(gpu, to, source, size, kind):
    cuda.cudaSetDevice(gpu)
    assert cuda.cudaMemcpyAsync(*map(ctypes.c_size_t, (to, source, size, kind, 0))) == 0
    assert cuda.cudaDeviceSynchronize() == 0
    cuda.cudaSetDevice(0)


class Lent:
    """A copy of `values`, or of the part of them that `view` takes. NumPy describes it, and the address is changed."""

    def __init__(self, values, view=lambda array: array, gpu=1):
        whole = np.array(values, order="C")
        memory = ctypes.c_void_p()
        cuda.cudaSetDevice(gpu)
        assert cuda.cudaMalloc(ctypes.byref(memory), ctypes.c_size_t(whole.nbytes)) == 0
        copy(gpu, memory.value, whole.ctypes.data, whole.nbytes, 1)
        self.part, self.shift, self.gpu = view(whole), memory.value - whole.ctypes.data, gpu

    def __dlpack_device__(self):
        return 2, self.gpu

    def __dlpack__(self, stream):
        assert stream == 1
        capsule = self.part.__dlpack__()
        tensor = opened(capsule, b"dltensor")
        ctypes.c_size_t.from_address(tensor).value += self.shift
        (ctypes.c_int32 * 2).from_address(tensor + 8)[:] = 2, self.gpu
        return capsule


def fetched(states, dtype):
    capsule = states.__dlpack__(stream=1)
    gpu = states.__dlpack_device__()[1]
    del states
    data, _, _, shape, _, offset = (ctypes.c_size_t * 6).from_address(opened(capsule, b"dltensor"))
    found = np.empty(tuple((ctypes.c_int64 * 3).from_address(shape)), dtype)
    copy(gpu, found.ctypes.data, data + offset, found.nbytes, 2)
    return found
