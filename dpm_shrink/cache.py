"""Compiled samplers that outlive the process."""

import os
import tempfile
from pathlib import Path

import platformdirs

folder: Path | None = None  # once it is enabled


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk, so that later processes neither trace nor compile it.

    This turns on JAX's persistent cache for the whole process. Whoever can write to the folder
    can run code in that process, so do not share it with others.

    Args:
        path: The folder. By default it is one that JAX is set to use already, or else `compiled`
            in the folder that DPM_SHRINK_CACHE names or in the user's cache folder.

    Returns:
        The folder in use.
    """
    global folder
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    current = jax.config.values["jax_compilation_cache_dir"]
    if path is None:
        home = os.environ.get("DPM_SHRINK_CACHE")
        if current and not home:
            folder = Path(current)
            return folder
        path = Path(home or platformdirs.user_cache_dir("dpm-shrink")) / "compiled"
    try:
        chosen = Path(path).expanduser().absolute()
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=chosen).close()
    except (OSError, TypeError) as error:
        raise ValueError(
            f"Cannot keep compiled code in {path}: {error}. Pass a folder that can be written to, "
            "or name one in DPM_SHRINK_CACHE."
        ) from error
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.set_cache_dir(str(chosen))
    compilation_cache.reset_cache()  # JAX settles on a cache at its first compilation
    folder = chosen
    return folder
