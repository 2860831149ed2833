"""A Parquet file, or a folder of them with `key=value` subfolders."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from engine.errors import InputError
from portfolio.reading.names import listed
from portfolio.reading.options import ReadOptions
from portfolio.reading.sources.folders import parquet_files
from portfolio.reading.sources.source import RawBatches, Remarks, Source, numbered
from portfolio.reading.sources.text import first_bytes

_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


def open_parquet(path: Path, options: ReadOptions, remarks: Remarks) -> Source:
    """Partition keys are read as text, so `007` stays `007`. Files may differ in their columns and types."""
    files = parquet_files(path, remarks)
    keys = {file: _partition_keys(file.relative_to(path)) for file in files}
    names = {}
    for file in files:
        with _opened(file) as reader:
            own = reader.schema_arrow.names
        if len(set(own)) < len(own):
            raise InputError(f"{file} has two columns named {max(own, key=own.count)}. Remove or rename one.")
        names[file] = dict.fromkeys([*own, *keys[file]])
    headers = list(dict.fromkeys(name for file in files for name in names[file]))
    for file in files:
        if lacking := [header for header in headers if header not in names[file]]:
            remarks.warn(f"{file} lacks {listed(lacking)}, which other files of the folder have. Read as blank there.")
            break

    def columns(file: Path) -> Iterator[list[pa.Array]]:
        with _opened(file) as reader:
            for batch in reader.iter_batches(options.batch_rows):
                own = dict(zip(batch.schema.names, batch.columns, strict=True))
                yield [
                    own[name] if name in own else pa.repeat(pa.scalar(keys[file].get(name), pa.string()), len(batch))
                    for name in headers
                ]

    def batches() -> RawBatches:
        for file in files:
            yield from numbered(columns(file), str(file))

    return Source(str(path), headers, batches)


@contextmanager
def _opened(file: Path) -> Iterator[pq.ParquetFile]:
    first_bytes(file)
    try:
        metadata = pq.read_metadata(file)
        with pq.ParquetFile(
            file,
            metadata=metadata,
            read_dictionary=_repetitive(metadata),
            pre_buffer=False,
            buffer_size=1 << 20,  # So that a huge row group is not held whole.
            page_checksum_verification=True,
        ) as reader:
            yield reader
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file} is not a whole Parquet file. Export or copy it again. ({error})") from None


def _repetitive(metadata: pq.FileMetaData) -> list[str]:
    """The text columns with few distinct values, which are quicker to check once for each value."""
    chunks = map(metadata.row_group(0).column, range(metadata.num_columns)) if metadata.num_row_groups else []
    return [
        chunk.path_in_schema
        for chunk in chunks
        if chunk.physical_type == "BYTE_ARRAY"
        and chunk.has_dictionary_page
        and chunk.total_uncompressed_size < chunk.num_values
        and "." not in chunk.path_in_schema
    ]


def _partition_keys(relative: Path) -> dict[str, str | None]:
    pairs = (part.split("=", 1) for part in relative.parent.parts if "=" in part)
    return {unquote(key): None if value == _NULL_KEY else unquote(value) for key, value in pairs}
