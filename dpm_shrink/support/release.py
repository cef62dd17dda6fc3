"""The installed version."""

from importlib.metadata import PackageNotFoundError, version


def release() -> str:
    try:
        return version("dpm-shrink")
    except PackageNotFoundError:  # run from a checkout
        return "unknown"
