"""Read plain arrays from a file that may be damaged, or made to do harm."""

import itertools

import h5py

from pcgam.linalg import Array


def read_array(file: h5py.File, group: str, name: str) -> Array:
    """Read one variable, if it is numbers that are really in the file."""
    # Any other kind of link could lead elsewhere, even to another file.
    for path in (group, f"{group}/{name}"):
        if not isinstance(file.get(path, getlink=True), h5py.HardLink):
            raise KeyError(f"it lacks {group}/{name}")
    dataset = file[group][name]
    # An external or virtual dataset takes its values from other files or datasets.
    if dataset.dtype.kind not in "fiub" or dataset.external or dataset.is_virtual:
        raise ValueError(f"{name} is not an array of numbers")
    # Nothing is compressed, so no array can be larger than the file.
    file_size = file.id.get_filesize()
    if dataset.nbytes > file_size or max(dataset.shape, default=0) > file_size:
        raise ValueError(f"{name} claims the shape {dataset.shape}")
    if dataset.chunks:
        _check_chunks(name, dataset, file_size)
    return dataset[()]


def _check_chunks(name: str, dataset: h5py.Dataset, file_size: int) -> None:
    """Refuse an array unless each of the pieces that HDF5 keeps it in, its chunks, can be read.

    Where HDF5's index has lost a chunk, or its checksum, it reads other numbers without a word.
    """
    if dataset.compression:
        raise ValueError(f"{name} is compressed")
    starts_by_axis = [
        range(0, length, chunk_length)
        for length, chunk_length in zip(dataset.shape, dataset.chunks, strict=True)
    ]
    for corner in itertools.product(*starts_by_axis):
        entry = dataset.id.get_chunk_info_by_coord(corner)
        is_in_file = entry.byte_offset is not None and entry.byte_offset + entry.size <= file_size
        skips_a_filter = entry.filter_mask != 0  # such as its checksum
        if not is_in_file or skips_a_filter:
            raise ValueError(f"a chunk of {name} is lost")
        # The search that reading uses can fail where the listing does not.
        dataset.id.read_direct_chunk(corner)
