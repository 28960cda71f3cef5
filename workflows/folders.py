"""Where output goes."""

from pathlib import Path

from ..models.base.errors import UsageError


def output_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"{folder}: cannot be used as a folder ({error.strerror}).") from error
    return folder
