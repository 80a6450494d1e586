"""The library of a packed system: the kernel, an FMI shell and the native models, but no plan."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from cosim.base import compiler
from cosim.export.description import token_of
from cosim.export.native import fmi_headers
from cosim.master.stepping.structs import kernel_sources


class Library:
    """`models` are the cache's folders of the native models."""

    def __init__(self, models: Sequence[Path], fmi: int) -> None:
        shell, finders = f"fmi{fmi}_shell.h", [f"cosim_model_{index}" for index in range(len(models))]
        self._sources = {
            **kernel_sources(),
            **_texts_in(Path(__file__).with_name("c")),
            shell: files("cosim.export").joinpath("c", shell).read_text("utf-8"),
        }
        self._units = ["system.c", "files.c"]
        for finder, folder in zip(finders, models, strict=True):
            self._sources |= {
                f"{finder}/{name}": text for name, text in _texts_in(folder / "sources").items()
            }
            self._units.append(f"{finder}.c")
            self._sources[f"{finder}.c"] = (
                f'#define FIND {finder}\n#define MODEL_SOURCE "{finder}/model.c"\n#include "model.h"\n'
            )
        self.build = token_of(sorted(self._sources.items()))
        self._sources["system.c"] = "\n".join(
            [
                f'#define BUILD "{self.build}"',
                *(f"void *{finder}(const char *name);" for finder in finders),
                f"static void *(*const MODELS[])(const char *) = {{{', '.join([*finders, '0'])}}};",
                f'#include "{shell}"\n',
            ]
        )

    def built(self, platform: str | None) -> Path:
        """None is this machine, with its own compiler."""
        target, suffix = platform or compiler.host_platform(), compiler.library_suffix(platform)

        def build(folder: Path) -> None:
            for name, text in self._sources.items():
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_text(text, "utf-8")
            units, defines = (
                [folder / name for name in self._units],
                [f'PLATFORM="{target}"', f'SUFFIX="{suffix}"'],
            )
            compiler.compile_library(units, folder / f"system{suffix}", [fmi_headers()], defines, platform)

        return (
            compiler.cached_build("system", {**self._sources, "": str(platform)}, build) / f"system{suffix}"
        )


def _texts_in(folder: Path) -> Mapping[str, str]:
    return {file.name: file.read_text("utf-8") for file in sorted(folder.glob("*.[ch]"))}
