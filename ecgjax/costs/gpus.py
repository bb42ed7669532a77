"""The GPUs that a run can be compiled for, described as XLA's compiler wants them."""

import dataclasses
import os

_KIB, _MIB = 2**10, 2**20
_JAX_SHARE = 0.75  # Of a GPU's memory, by default.


@dataclasses.dataclass(frozen=True)
class Gpu:
    name: str
    capability: tuple[int, int]
    installed_bytes: int
    bytes_per_second: int  # To and from that memory.
    cache_bytes: int
    gigahertz: float
    cores: int  # Streaming multiprocessors. The rest is of one of them.
    multipliers: int  # In float32.
    threads: int
    shared_bytes: int

    @property
    def memory_bytes(self) -> int:
        """What a run may use."""
        names = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
        share = next(filter(None, map(os.environ.get, names)), _JAX_SHARE)
        return int(float(share) * self.installed_bytes)

    @property
    def description(self) -> str:
        """A `GpuTargetConfigProto` as text, for CUDA 12.9 and cuDNN 9.10."""
        major, minor = self.capability
        return f"""
            platform_name: "CUDA"
            device_description_str: "{self.name}"
            dnn_version_info {{ major: 9 minor: 10 }}
            runtime_version {{ major: 12 minor: 9 }}
            gpu_device_info {{
                cuda_compute_capability {{ major: {major} minor: {minor} }}
                device_memory_size: {self.installed_bytes}
                memory_bandwidth: {self.bytes_per_second}
                l2_cache_size: {self.cache_bytes}
                clock_rate_ghz: {self.gigahertz}
                core_count: {self.cores}
                fpus_per_core: {self.multipliers}
                threads_per_core_limit: {self.threads}
                shared_memory_per_core: {self.shared_bytes}
                shared_memory_per_block_optin: {self.shared_bytes - _KIB}
                shared_memory_per_block: {48 * _KIB}
                registers_per_core_limit: 65536
                registers_per_block_limit: 65536
                threads_per_block_limit: 1024
                threads_per_warp: 32
                block_dim_limit_x: {2**31 - 1}
                block_dim_limit_y: 65535
                block_dim_limit_z: 65535
                driver_version: "12.9.0"
                runtime_version: "12.9.0"
            }}"""


# The A100 of 40 GB and the H100 of 80 GB, both SXM, and the L4 of 24 GB.
GPUS = {
    gpu.name: gpu
    for gpu in (
        Gpu(
            "a100", (8, 0), 40_370 * _MIB, 1555 * 10**9, 40 * _MIB, 1.41, 108, 64, 2048, 164 * _KIB
        ),
        Gpu(
            "h100", (9, 0), 81_000 * _MIB, 3352 * 10**9, 50 * _MIB, 1.98, 132, 128, 2048, 228 * _KIB
        ),
        Gpu("l4", (8, 9), 22_500 * _MIB, 300 * 10**9, 48 * _MIB, 2.04, 58, 128, 1536, 100 * _KIB),
    )
}
