import errno
from importlib import import_module

from numba.core.caching import IndexDataCacheFile


def test_a_kernel_runs_though_the_disk_under_its_cache_is_full(saved, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    saved("from offce.kernels.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n", "my_kernel.py")
    monkeypatch.syspath_prepend(tmp_path)
    twice = import_module("my_kernel").twice
    assert twice(2) == 4 and list(tmp_path.rglob("*.nbi"))
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", no_room)
    assert twice(1.5) == 3 and not list(tmp_path.rglob("*.nbi"))
