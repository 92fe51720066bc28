"""Read plain arrays from a file that may be damaged, or made to do harm."""

import itertools

import h5py

from pcgam.linalg import Array


def read_array(file: h5py.File, group: str, name: str) -> Array:
    """Read one variable, if it is numbers that are really in the file."""
    for path in (group, f"{group}/{name}"):
        if not isinstance(file.get(path, getlink=True), h5py.HardLink):
            raise KeyError(f"it lacks {group}/{name}")
    dataset = file[group][name]
    if dataset.dtype.kind not in "fiub" or dataset.external or dataset.is_virtual:
        raise ValueError(f"{name} is not an array of numbers")
    # Nothing is compressed, so no array can be larger than the file.
    size = file.id.get_filesize()
    if dataset.nbytes > size or max(dataset.shape, default=0) > size:
        raise ValueError(f"{name} claims the shape {dataset.shape}")
    if dataset.chunks:
        _check_chunks(name, dataset, size)
    return dataset[()]


def _check_chunks(name: str, dataset: h5py.Dataset, size: int) -> None:
    """Where the index has lost a chunk, or its checksum, HDF5 reads other numbers without a word."""
    if dataset.compression:
        raise ValueError(f"{name} is compressed")
    steps = [range(0, *pair) for pair in zip(dataset.shape, dataset.chunks, strict=True)]
    for corner in itertools.product(*steps):
        entry = dataset.id.get_chunk_info_by_coord(corner)
        if entry.byte_offset is None or entry.filter_mask or entry.byte_offset + entry.size > size:
            raise ValueError(f"a chunk of {name} is lost")
        # The search that reading uses can fail where the listing does not.
        dataset.id.read_direct_chunk(corner)
