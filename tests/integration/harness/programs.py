# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Through libbpf: other BPF programs, what is attached to a device, and writes to pinned maps."""

import ctypes
import itertools
import os
import struct

PROG_TYPE_SCHED_CLS, PROG_TYPE_XDP = 3, 6
TCX_INGRESS, TCX_EGRESS = 46, 47
XDP_FLAGS_SKB_MODE, XDP_FLAGS_DRV_MODE = 2, 4
XDP_PASS, TCX_NEXT = 2, -1
XDP_HAS_FRAGS = 32


def _libbpf():
    return ctypes.CDLL("libbpf.so.1")


def _load(lab, program_type, result, flags=0):
    instructions = struct.pack("=BBhiBBhi", 0xB7, 0, 0, result, 0x95, 0, 0, 0)  # r0 = result; exit
    options = struct.pack("@NiIII", 24, 0, 0, 0, flags)  # bpf_prog_load_opts up to prog_flags
    descriptor = _libbpf().bpf_prog_load(program_type, b"foreign", b"GPL", instructions,
                                         ctypes.c_size_t(2), options)
    assert descriptor >= 0, os.strerror(-descriptor)
    return lab.own(os.fdopen(descriptor, "rb", buffering=0)).fileno()


def attach_xdp(lab, namespace, device, mode, flags=0):
    program = _load(lab, PROG_TYPE_XDP, XDP_PASS, flags)
    with namespace.entered():
        assert _libbpf().bpf_xdp_attach(namespace.ifindex(device), program, mode, None) == 0


def attach_tcx(lab, namespace, device):
    """Returns the link: closing it detaches the program."""
    program = _load(lab, PROG_TYPE_SCHED_CLS, TCX_NEXT)
    with namespace.entered():
        link = _libbpf().bpf_link_create(program, namespace.ifindex(device), TCX_INGRESS, None)
    assert link >= 0, os.strerror(-link)
    return lab.own(os.fdopen(link, "rb", buffering=0))


def xdp_program(namespace, device):
    """Its id, or None."""
    return namespace.link(device).get("xdp", {}).get("prog", {}).get("id")


def count_attached(namespace, device):
    """XDP programs, TCX programs and BPF filters."""
    total = int("xdp" in namespace.link(device))
    for side, tcx_side in (("ingress", TCX_INGRESS), ("egress", TCX_EGRESS)):
        count = ctypes.c_uint32(0)
        with namespace.entered():  # Fails, and leaves the count alone, on a kernel without TCX.
            _libbpf().bpf_prog_query(namespace.ifindex(device), tcx_side, 0, None, None,
                                     ctypes.byref(count))
        filters = namespace.run(["tc", "filter", "show", "dev", device, side]).stdout
        total += count.value + filters.count(" tag ")
    return total


def _open_map(path):
    descriptor = _libbpf().bpf_obj_get(bytes(path))
    assert descriptor >= 0, os.strerror(-descriptor)
    return os.fdopen(descriptor, "rb", buffering=0)


def overwrite_start(path, data, offset=0):
    """Changes some bytes of the first entry of a pinned array."""
    value = ctypes.create_string_buffer(1 << 16)
    with _open_map(path) as pinned:
        assert _libbpf().bpf_map_lookup_elem(pinned.fileno(), bytes(4), value) == 0
        value[offset:offset + len(data)] = data
        assert _libbpf().bpf_map_update_elem(pinned.fileno(), bytes(4), value,
                                             ctypes.c_uint64(0)) == 0


def fill(path):
    """Fills a pinned flow table with keys that are no flow."""
    libbpf = _libbpf()
    with _open_map(path) as pinned:
        for number in itertools.count():
            key = struct.pack("=I", number).ljust(64, b"\0")
            if libbpf.bpf_map_update_elem(pinned.fileno(), key, bytes(256), ctypes.c_uint64(0)):
                return
