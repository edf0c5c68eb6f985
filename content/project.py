"""What goes into an image: the inputs on a command line, or a TOML project file."""

import os
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from dmdctl.devices import InputError
from dmdctl.devices.layout import MAX_CLIPS
from dmdctl.devices.support.files import Table, read_toml, validate

from .options import ContentOptions
from .reading.folders import is_frame_name
from .reading.inputs import Input, input_name

VERSION = 1
#: These hold for a whole clip, so one of its patterns cannot have its own.
_CLIP_KEYS = {"trigger", "loops", "rise_ns", "pattern_mode", "tolerance", "rows", "preload"}
_VIDEO_KEYS = ("fps", "refresh", "duty", "split_bits", "repeats", "subframes", "actuator_us")


@dataclass(frozen=True)
class Recipe:
    """A clip to be made. Only a clip of patterns has several parts."""

    name: str
    options: ContentOptions
    parts: tuple[tuple[Input, ContentOptions], ...]


@dataclass(frozen=True)
class Project:
    """The clips of an image, and the index of the one that plays at power-up."""

    recipes: tuple[Recipe, ...]
    boot: int | None


class _Pattern(ContentOptions):
    input: str = Field(min_length=1)

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        if keys := sorted(self.model_fields_set & _CLIP_KEYS):
            raise ValueError(f"{keys[0]} holds for a whole clip; move it up to the [[clip]]")
        return self


class _Clip(ContentOptions):
    name: str | None = Field(default=None, min_length=1, max_length=255)
    input: str | None = Field(default=None, min_length=1)
    pattern: tuple[_Pattern, ...] = ()

    @model_validator(mode="after")
    def _has_content(self) -> Self:
        if bool(self.input) == bool(self.pattern):
            raise ValueError("give it either an input or [[clip.pattern]] tables")
        return self


class _File(Table):
    version: Literal[1]
    boot: str | bool = True
    defaults: ContentOptions = ContentOptions()
    clip: tuple[_Clip, ...] = ()


def _locate(project: Path, written: str) -> Path:
    """A path in a project file, which may have been written on another system."""
    spellings = [unicodedata.normalize(form, written.replace("\\", "/")) for form in ("NFC", "NFD")]
    for spelling in (written, *spellings):
        with suppress(OSError, RuntimeError):
            if (path := project.parent / Path(spelling).expanduser()).exists():
                return path
    raise InputError(f"{project}: input {written!r} does not exist; paths start from its folder")


def _recipe(path: Path, clip: _Clip, defaults: ContentOptions, overrides: ContentOptions) -> Recipe:
    base = defaults.overridden(clip)
    if clip.pattern:
        base = base.overridden(ContentOptions(pattern_mode=True))
    if base.patterns:
        # Defaults that only video has a use for are not meant for patterns.
        kept = base.model_fields_set - (set(_VIDEO_KEYS) - clip.model_fields_set)
        base = ContentOptions(**base.model_dump(include=kept))
    parts = tuple(
        (_locate(path, part.input or ""), base.overridden(part).overridden(overrides))
        for part in clip.pattern or (clip,)
    )
    name = unicodedata.normalize("NFC", clip.name or input_name(parts[0][0]))
    return Recipe(name, base.overridden(overrides), parts)


def _read(path: Path, overrides: ContentOptions) -> Project:
    values = read_toml(path)
    if isinstance(version := values.get("version"), int) and version > VERSION:
        raise InputError(f"{path}: project version {version} is newer than this dmdctl; upgrade")
    if isinstance(values.get("clip"), dict):
        raise InputError(f"{path}: start each clip with [[clip]], in double brackets")
    file = validate(_File, values, path)
    if not file.clip:
        raise InputError(f"{path}: has no clips; add a [[clip]] table")
    recipes = tuple(_recipe(path, clip, file.defaults, overrides) for clip in file.clip)
    names = [recipe.name for recipe in recipes]
    for clip, name in zip(file.clip, names, strict=True):
        if clip.name and names.count(name) > 1:
            raise InputError(f"{path}: two clips are named {name!r}; rename one")
    if isinstance(file.boot, bool):
        return Project(recipes, 0 if file.boot else None)
    if (boot := unicodedata.normalize("NFC", file.boot)) not in names:
        raise InputError(f"{path}: boot: no clip is named {boot!r}; use one of {', '.join(names)}")
    return Project(recipes, names.index(boot))


def _check_keystone(name: str, options: ContentOptions) -> None:
    """Not a check of `ContentOptions`: each option may come from a different place."""
    if options.corners and options.native:
        raise InputError(f"{name}: --corners resamples and --native does not; drop one of them")
    if options.even_light and not options.corners:
        raise InputError(f"{name}: --even-light takes the slant from --corners; give that too")
    if options.even_light and options.thresholded:
        raise InputError(f"{name}: --even-light needs greys; add --dither or use more --bits")


def _check(recipe: Recipe) -> None:
    for _, options in recipe.parts:
        _check_keystone(recipe.name, options)
        if options.bit_planes and options.bits != 1:
            raise InputError(f"{recipe.name}: --bit-planes makes one-bit patterns; drop --bits")
        if options.hold and options.exposure_us:
            raise InputError(
                f"{recipe.name}: --hold and --exposure-us both end the light; drop one"
            )
        for key in _VIDEO_KEYS if options.patterns else ():
            if getattr(options, key) not in (ContentOptions.model_fields[key].default, "max"):
                raise InputError(
                    f"{recipe.name}: --{key.replace('_', '-')} does not apply in pattern mode, "
                    "where --exposure-us and --dark-us set the timing; drop it"
                )


def files_read(inputs: Sequence[Input], project: Project) -> Iterator[Path]:
    """The files and folders that packing `inputs`, gathered as `project`, reads."""
    listed = (item for recipe in project.recipes for item, _ in recipe.parts)
    given = (
        each for item in inputs for each in (item if isinstance(item, list | tuple) else [item])
    )
    for item in (*given, *listed):
        if isinstance(item, str | os.PathLike):
            yield (path := Path(item))
            if path.is_dir():
                yield from filter(is_frame_name, path.iterdir())


def gather(inputs: Sequence[Input], options: ContentOptions) -> Project:
    """A clip for each input, or several for a project file. The first input decides what boots."""
    projects = [
        _read(Path(item), options)
        if isinstance(item, str | os.PathLike) and Path(item).suffix.lower() == ".toml"
        else Project((Recipe(input_name(item), options, ((item, options),)),), 0)
        for item in inputs
    ]
    wanted = [recipe for project in projects for recipe in project.recipes]
    if not 1 <= len(wanted) <= MAX_CLIPS:
        raise InputError(
            f"{len(wanted)} clips: an image holds 1 to {MAX_CLIPS}; "
            "to make one clip of many pictures, name their folder, or in Python nest their list"
        )
    recipes: dict[str, Recipe] = {}
    for recipe in wanted:
        _check(recipe)
        names = (f"{recipe.name}-{number}" if number > 1 else recipe.name for number in count(1))
        name = next(name for name in names if name not in recipes)
        recipes[name] = replace(recipe, name=name)
    return Project(tuple(recipes.values()), projects[0].boot)
