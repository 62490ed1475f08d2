"""The part of a config that a saved decoder is rebuilt from."""

from typing import Any, Literal

from pydantic import Field, field_validator

from autotransfer.options import Options


class Architecture(Options):
    """Preprocessing, encoder and classifier. A model opens from these alone, without the censor that trained it."""

    normalize: Literal["trial", "global"] = "global"
    band: tuple[float, float] | None = None
    part: tuple[float, float] | None = None
    """Where the part of the window that is used starts and ends, as shares of the window."""
    encoder: str = "eegnet"
    encoder_options: dict[str, Any] = Field(default_factory=dict)
    classifier_layers: int = Field(0, ge=0, le=8)

    @field_validator("band")
    @classmethod
    def _band_is_ordered(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 <= band[0] < band[1]:
            raise ValueError(f"{list(band)} must be a low and a higher frequency in Hz.")
        return band

    @field_validator("part")
    @classmethod
    def _part_is_inside(cls, part: tuple[float, float] | None) -> tuple[float, float] | None:
        if part and not 0 <= part[0] < part[1] <= 1:
            raise ValueError(f"{list(part)} must be a start and a later end between 0 and 1, such as [0, 0.5].")
        return part

    def span(self, samples: int) -> slice:
        """The samples of `part`: at least two."""
        start, stop = (round(share * samples) for share in self.part or (0, 1))
        start = max(0, min(start, samples - 2))
        return slice(start, min(max(stop, start + 2), samples))

    @staticmethod
    def of(recipe: dict[str, Any]) -> "Architecture":
        """The architecture within a stored recipe. A key that its release did not have takes its default."""
        return Architecture.parse(
            {key: recipe[key] for key in Architecture.model_fields if key in recipe}, "model.json"
        )

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")
