import pytest

from mcpde.geometry.readers import BUILT_IN_READERS, ReadOptions, read_region


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Saves text, bytes or an ezdxf document under a name, and reads it as a region."""
    folder = tmp_path_factory.mktemp("files")

    def read(name, content=None, **options):
        path = folder / name
        if hasattr(content, "saveas"):
            content.saveas(path)
        elif content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_region(path, ReadOptions(**options), BUILT_IN_READERS)

    read.folder = folder
    return read
